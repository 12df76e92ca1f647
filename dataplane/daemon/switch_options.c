#include "daemon/switch_options.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/rcu.h"
#include "lib/channel/wire.h"
#include "lib/cpu_list.h"
#include "lib/daemon.h"
#include "lib/memory.h"
#include "node/bfd_options.h"
#include "node/hddp_options.h"
#include "node/remote_commands.h"
#include "tables/tables.h"

#define DPID_DIGITS 16
#define MAX_MBUFS (1U << 26)
#define MAX_BUFFERS 65536
#define MAX_INTERVAL_MS 3600000

static bool set_dpid(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;
    const char *digits = strncasecmp(value, "0x", 2) == 0 ? value + 2 : value;
    size_t length = strspn(digits, "0123456789abcdefABCDEF");

    if (length == 0 || length > DPID_DIGITS || digits[length])
        return ERROR_SET(error, "'%s' is not a datapath ID; give 1 to %d hexadecimal digits", value,
                         DPID_DIGITS);
    settings->dpid = strtoull(digits, NULL, 16);
    settings->has_dpid = true;
    return true;
}

static bool add_port(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;
    struct port_spec spec;

    if (!port_spec_parse(&spec, value, error))
        return false;
    for (const struct port_spec *other = settings->ports; other < settings->ports + settings->n_ports;
         other++) {
        if (spec.number && spec.number == other->number)
            return ERROR_SET(error, "number %u is given twice; give each port its own", spec.number);
        if (spec.kind != PORT_KIND_DPDK && port_spec_share_a_device(&spec, other))
            return ERROR_SET(error, "%s is given twice; an interface can be only one port", spec.device);
    }
    if (settings->n_ports == PORT_MAX)
        return ERROR_SET(error, "there are too many ports; give at most %d", PORT_MAX);
    settings->ports = memory_resize(settings->ports, (settings->n_ports + 1) * sizeof spec);
    settings->ports[settings->n_ports++] = spec;
    return true;
}

static bool add_queue(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->queues = memory_resize(settings->queues, (settings->n_queues + 1) * sizeof *settings->queues);
    return queue_spec_parse(&settings->queues[settings->n_queues++], value, error);
}

static bool set_local_port(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->has_local_port = strcasecmp(value, "none") != 0;
    return !settings->has_local_port ||
           port_spec_set_interface(&settings->local_port, PORT_KIND_TAP, value, error);
}

static bool add_target(struct settings *settings, const struct target *target, struct error *error)
{
    for (unsigned i = 0; i < settings->n_targets; i++) {
        if (strcmp(settings->targets[i].text, target->text) == 0)
            return ERROR_SET(error, "%s is given twice; give it once", target->text);
    }
    settings->targets = memory_resize(settings->targets, (settings->n_targets + 1) * sizeof *target);
    settings->targets[settings->n_targets++] = *target;
    return true;
}

static struct target *find_inband(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->n_targets; i++) {
        if (settings->targets[i].is_inband)
            return &settings->targets[i];
    }
    return NULL;
}

static bool add_inband(struct settings *settings, const char *value, const char *kind, struct error *error)
{
    struct target target = {.is_inband = true, .uses_tls = strcmp(kind, ":ssl") == 0};

    if (*kind && !target.uses_tls && strcmp(kind, ":tcp") != 0)
        return ERROR_SET(error, "'%s' is not a target; write inband, inband:tcp or inband:ssl", value);
    if (find_inband(settings))
        return ERROR_SET(error, "inband is given twice; give it once");
    snprintf(target.text, sizeof target.text, "%s", value);
    return add_target(settings, &target, error);
}

/* A passive target listens here too, as in Open vSwitch. */
static bool add_controller(void *context, const char *value, struct error *error)
{
    struct target target;

    if (text_after(value, "inband"))
        return add_inband(context, value, text_after(value, "inband"), error);
    if (!strchr(value, ':') || strncasecmp(value, "inband", strlen("inband")) == 0)
        return ERROR_SET(error,
                         "'%s' is not a target; write inband, tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH",
                         value);
    return target_parse(&target, value, error) && add_target(context, &target, error);
}

static bool add_listener(void *context, const char *value, struct error *error)
{
    struct target target;

    if (!target_parse(&target, value, error))
        return false;
    if (!target.passive)
        return ERROR_SET(error, "'%s' connects rather than listens; write ptcp:PORT[:ADDR] or punix:PATH",
                         value);
    return add_target(context, &target, error);
}

static bool set_private_key(void *context, const char *value, struct error *error)
{
    return options_set_text(&((struct settings *)context)->tls.private_key, value, error);
}

static bool set_certificate(void *context, const char *value, struct error *error)
{
    return options_set_text(&((struct settings *)context)->tls.certificate, value, error);
}

static bool set_ca_certificate(void *context, const char *value, struct error *error)
{
    return options_set_text(&((struct settings *)context)->tls.ca_certificate, value, error);
}

static bool set_peer_name(void *context, const char *value, struct error *error)
{
    return options_set_text(&((struct settings *)context)->tls.peer_name, value, error);
}

/* As 1.3, or as Open vSwitch's OpenFlow13. 0 if the switch has no such version. */
static unsigned version_bit(const char *text)
{
    for (unsigned left = OFP_ALL_VERSIONS; left; left &= left - 1) {
        const char *name = wire_version_name(__builtin_ctz(left));
        char spelled_out[sizeof "OpenFlow13"];

        snprintf(spelled_out, sizeof spelled_out, "OpenFlow%c%c", name[0], name[2]);
        if (strcmp(text, name) == 0 || strcasecmp(text, spelled_out) == 0)
            return left & -left;
    }
    return 0;
}

static bool set_versions(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;
    char *copy = memory_format("%s", value);
    unsigned bit = 0;
    char *rest;

    settings->versions = 0;
    for (char *word = strtok_r(copy, ", ", &rest); word && (bit = version_bit(word));
         word = strtok_r(NULL, ", ", &rest))
        settings->versions |= bit;
    free(copy);
    return bit || ERROR_SET(error, "'%s' is not a list of versions; choose from 1.0,1.3,1.4,1.5", value);
}

static bool set_buffers(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 0, MAX_BUFFERS, &((struct settings *)context)->n_buffers, error);
}

static bool set_hold(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 0, MAX_INTERVAL_MS, &((struct settings *)context)->hold_ms, error);
}

static bool set_max_flows(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1, MAX_FLOWS, &((struct settings *)context)->max_flows, error);
}

static bool set_fail_mode(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    if (strcasecmp(value, "secure") == 0)
        settings->fail_mode = FAIL_MODE_SECURE;
    else if (strcasecmp(value, "standalone") == 0)
        settings->fail_mode = FAIL_MODE_STANDALONE;
    else
        return ERROR_SET(error, "'%s' is not a fail mode; use secure or standalone", value);
    return true;
}

static bool set_probe_interval(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 0, MAX_INTERVAL_MS, &((struct settings *)context)->probe_interval_ms, error);
}

static bool set_max_backoff(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1, MAX_INTERVAL_MS, &((struct settings *)context)->max_backoff_ms, error);
}

static bool set_cores(void *context, const char *value, struct error *error)
{
    cpu_set_t *cpus = &((struct settings *)context)->polling_cpus;

    if (!cpu_list_parse(value, cpus))
        return ERROR_SET(error, "'%s' is not a list of CPUs; write one such as 2 or 2,4-7", value);
    return CPU_COUNT(cpus) <= RCU_MAX_READERS ||
           ERROR_SET(error, "too many CPUs; give at most %d", RCU_MAX_READERS);
}

static bool set_mbufs(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1, MAX_MBUFS, &((struct settings *)context)->n_mbufs, error);
}

static bool set_dpdk_mtu(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1500, 16000, &((struct settings *)context)->dpdk_mtu, error);
}

static bool set_offload(void *context, const char *value, struct error *error)
{
    for (enum offload_kind kind = OFFLOAD_NONE; kind <= OFFLOAD_RTE_FLOW; kind++) {
        if (strcasecmp(value, offload_kind_name(kind)) == 0) {
            ((struct settings *)context)->offload = kind;
            return true;
        }
    }
    return ERROR_SET(error, "'%s' is not a way to offload; use xdp, rte_flow or none", value);
}

static bool set_offload_limit(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1, OFFLOAD_MAX_LIMIT, &((struct settings *)context)->offload_limit, error);
}

static bool set_metrics(void *context, const char *value, struct error *error)
{
    return web_address_parse(&((struct settings *)context)->metrics, value, error);
}

static bool set_control_path(void *context, const char *value, struct error *error)
{
    return daemon_set_control_path(&((struct settings *)context)->control_path, value, error);
}

static bool set_state_folder(void *context, const char *value, struct error *error)
{
    return options_set_text(&((struct settings *)context)->state_folder, value, error);
}

static bool add_eal_options(void *context, const char *value, struct error *error)
{
    char *copy = memory_format("%s", value);
    char *rest;

    for (char *word = strtok_r(copy, " \t", &rest); word; word = strtok_r(NULL, " \t", &rest))
        text_list_add(&((struct settings *)context)->eal_options, word);
    free(copy);
    return true;
}

static bool set_hddp_part(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->stays_hddp_device = strcasecmp(value, "device") == 0;
    return settings->stays_hddp_device || strcasecmp(value, "auto") == 0 ||
           ERROR_SET(error, "'%s' is not valid; give auto or device", value);
}

static bool set_nic_offloads(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->has_nic_offloads = strcasecmp(value, "always") == 0;
    return settings->has_nic_offloads || strcasecmp(value, "auto") == 0 ||
           ERROR_SET(error, "'%s' is not valid; give auto or always", value);
}

static const struct option_row rows[] = {
    {"dpid", "HEX", "datapath ID (default: the first port's MAC address)", set_dpid},
    {"port", "[N=]SPEC", "add IFACE, tap:NAME, xdp:IFACE, dpdk:DEVARGS or vhost:PATH as port N", add_port},
    {"queue", "PORT[:ID],RATES", "shape a port or its queue, as in 2:1,min=1M,max=10M", add_queue},
    {"local-port", "NAME|none", "the tap behind the LOCAL port (default: knit<dpid>)", set_local_port},
    {"controller", "TARGET", "connect to tcp:HOST[:PORT], ssl:HOST[:PORT], unix:PATH or inband",
     add_controller},
    {"listen", "TARGET", "accept controllers on ptcp:PORT[:ADDR], pssl:PORT[:ADDR] or punix:PATH",
     add_listener},
    {"private-key", "FILE", "the switch's key for TLS", set_private_key},
    {"certificate", "FILE", "the switch's certificate for TLS", set_certificate},
    {"ca-cert", "FILE", "the authority that must have signed the peer's certificate", set_ca_certificate},
    {"peer-name", "NAME", "a name or address that the peer's certificate must carry", set_peer_name},
    {"openflow", "LIST", "the versions to offer (default 1.0,1.3,1.4,1.5)", set_versions},
    {"buffers", "N", "packets kept for controllers (default 1024; 0 sends them whole)", set_buffers},
    {"hold-repeats", "MS", "hold a new flow's later packets this long for an answer (default 0)", set_hold},
    {"max-flows", "N", "the most flows in each table", set_max_flows},
    {"fail-mode", "MODE", "with no controller: secure keeps the flows, standalone learns", set_fail_mode},
    {"probe-interval", "MS", "silence before an echo request (default 5000; 0 for none)", set_probe_interval},
    {"max-backoff", "MS", "longest wait before connecting again (default 8000)", set_max_backoff},
    AGENT_OPTION_ROWS,
    BFD_OPTION_ROWS,
    REMOTE_COMMANDS_OPTION_ROW,
    HDDP_OPTION_ROWS,
    {"hddp-part", "PART", "auto (default) leaves HDDP to a controller while there is one; device never does",
     set_hddp_part},
    {"cores", "LIST", "CPUs that poll, such as 2,4-7 (default: none, sleep when idle)", set_cores},
    {"mbufs", "N", "packet buffers to start with (default: enough for the ports)", set_mbufs},
    {"dpdk-mtu", "BYTES", "MTU of DPDK NICs (default 9000)", set_dpdk_mtu},
    {"nic-offloads", "WHEN", "use NICs' checksums and TSO: auto (default) or always", set_nic_offloads},
    {"offload", "KIND", "run flows in the device: xdp for Linux ports, rte_flow for DPDK NICs", set_offload},
    {"offload-limit", "N", "the most entries in it (default 32768 for xdp, 8192 for rte_flow)",
     set_offload_limit},
    {"metrics", "[ADDR:]PORT", METRICS_SERVER_HELP, set_metrics},
    {"ctl", "PATH", "knitctl's socket (default: /run/knit/knitd-<dpid>.ctl)", set_control_path},
    {"state-dir", "DIR", "keep flows, groups and meters there across restarts", set_state_folder},
    {"eal", "WORDS", "options for DPDK, the same as after --", add_eal_options},
};

static const struct option_table table = {
    .program = "knitd",
    .usage =
        "Usage: knitd [OPTION]... [-- EAL-OPTION...]\n"
        "An OpenFlow switch on DPDK. With neither a controller nor a listener it is a learning switch.\n\n"
        "  knitd --port eth1 --port eth2 --controller tcp:127.0.0.1:6653\n"
        "  knitd --port eth1 --port eth2 --controller inband\n"
        "  knitd --port 1=dpdk:0000:03:00.0 --port 2=tap:vm0 --cores 2-3 --listen ptcp:6654\n",
    .rows = rows,
    .n_rows = ARRAY_SIZE(rows),
};

/* Ports without a number take the lowest that are free, in the order given. */
static void number_ports(struct settings *settings)
{
    bool *taken = memory_zeroed(PORT_NUMBERS);
    uint16_t next = 1;

    for (unsigned i = 0; i < settings->n_ports; i++)
        taken[settings->ports[i].number] = true;
    for (unsigned i = 0; i < settings->n_ports; i++) {
        while (taken[next])
            next++;
        settings->ports[i].is_numbered_by_switch = !settings->ports[i].number;
        if (!settings->ports[i].number)
            settings->ports[i].number = next++;
    }
    free(taken);
}

static bool settle_agent(struct settings *settings, struct error *error)
{
    struct port_identity *ports = memory_zeroed((settings->n_ports + 1) * sizeof *ports);
    struct agent_options *agent = &settings->agent;
    struct target *inband = find_inband(settings);
    bool good;

    for (unsigned i = 0; i < settings->n_ports; i++)
        ports[i] = (struct port_identity){settings->ports[i].number, settings->ports[i].name};
    agent->node.runs_etdp |= inband && !agent->has_protocols;
    /* A switch that has been given a key must not fall back to plain text unasked. */
    if (inband && strcmp(inband->text, "inband") == 0)
        inband->uses_tls =
            settings->tls.private_key || settings->tls.certificate || settings->tls.ca_certificate;
    if (inband && !agent->node.runs_etdp)
        good = ERROR_SET(error, "--controller inband needs eTDP; add etdp to --protocols");
    else if (settings->stays_hddp_device && !agent->node.runs_hddp)
        good = ERROR_SET(error, "--hddp-part is for HDDP, which is off; add hddp to --protocols");
    else
        good = agent_options_check(agent, ports, settings->n_ports, error);
    free(ports);
    return good;
}

/* What a start finds out by trying, but for devices and addresses: a running switch may have those. */
static bool check_further(const struct settings *settings, struct error *error)
{
    for (unsigned i = 0; i < settings->n_queues; i++) {
        uint16_t port = settings->queues[i].port;
        bool is_there = settings->has_local_port && port == PORT_LOCAL;

        for (unsigned j = 0; j < settings->n_ports; j++)
            is_there |= settings->ports[j].number == port;
        if (!is_there)
            return ERROR_SET(error, "--queue: there is no port %u; add it first", port);
    }
    return !settings_use_tls(settings) || tls_check_files(&settings->tls, error);
}

enum options_outcome switch_options_parse(struct settings *settings, int argc, char **argv,
                                          struct error *error)
{
    enum options_outcome outcome;
    int rest;

    *settings = (struct settings){.local_port = {.number = PORT_LOCAL, .kind = PORT_KIND_TAP},
                                  .has_local_port = true,
                                  .versions = OFP_ALL_VERSIONS,
                                  .n_buffers = 1024,
                                  .max_flows = MAX_FLOWS,
                                  .probe_interval_ms = 5000,
                                  .max_backoff_ms = 8000,
                                  .dpdk_mtu = 9000};
    agent_options_init(&settings->agent);
    outcome = options_parse_for_daemon(&table, settings, &settings->given, argc, argv, &rest, error);
    if (outcome != OPTIONS_PARSED)
        return outcome;
    for (; rest < argc; rest++)
        text_list_add(&settings->eal_options, argv[rest]);
    number_ports(settings);
    if (settings->offload_limit && !settings->offload) {
        error_format(error, "--offload-limit is for offloading, which is off; add --offload xdp or rte_flow");
        return OPTIONS_WRONG;
    }
    if (settings->fail_mode == FAIL_MODE_UNSET)
        settings->fail_mode = settings->n_targets > 0 ? FAIL_MODE_SECURE : FAIL_MODE_STANDALONE;
    return options_conclude(&settings->given,
                            settle_agent(settings, error) &&
                                (!settings_use_tls(settings) || tls_check_settings(&settings->tls, error)) &&
                                (!settings->given.only_checks || check_further(settings, error)));
}
