#include "node/agent_options.h"

#include <ctype.h>
#include <fnmatch.h>
#include <unistd.h>

#include <knit/ethernet.h>

#include "lib/mac.h"
#include "lib/memory.h"

#define DEFAULT_BFD_INTERVAL_US 10000
#define MIN_BFD_INTERVAL_MS 3.3
#define MAX_BFD_INTERVAL_MS 60000
#define USUAL_WIRELESS_NAMES "wl*"
#define SEPARATORS ", \t"

void agent_options_init(struct agent_options *options)
{
    *options = (struct agent_options){
        .node = {.etdp = {.period_ms = ETDP_DEFAULT_PERIOD_MS, .wire.ethertype = ETDP_DEFAULT_ETHERTYPE},
                 .hddp = {.type = HDDP_TYPE_BRIDGE, .timeout_ms = HDDP_DEFAULT_TIMEOUT_MS},
                 .bfd_interval_us = DEFAULT_BFD_INTERVAL_US}};
    gethostname(options->node.hddp.name, HDDP_MAX_NAME_SIZE);
}

void agent_options_release(struct agent_options *options)
{
    bfd_settings_release(&options->bfd);
    text_list_clear(&options->bfd_ports);
    text_list_clear(&options->edge_ports);
    text_list_clear(&options->wireless_ports);
    free(options->tunnels);
    etdp_key_destroy(options->node.etdp.wire.key);
    etdp_key_destroy(options->node.etdp.wire.previous_key);
}

bool agent_options_set_id(void *context, const char *value, struct error *error)
{
    struct agent_options *options = context;

    options->has_id = true;
    return mac_from_text(value, &options->node.etdp.id, error);
}

bool agent_options_add_words(struct text_list *list, const char *text, struct error *error)
{
    char *copy = memory_format("%s", text);
    unsigned n_before = list->count;
    char *rest;

    for (char *word = strtok_r(copy, SEPARATORS, &rest); word; word = strtok_r(NULL, SEPARATORS, &rest))
        text_list_add(list, word);
    free(copy);
    return list->count > n_before || ERROR_SET(error, "the list is empty; give one, or leave the option out");
}

bool agent_options_set_protocols(void *context, const char *value, struct error *error)
{
    struct agent_options *options = context;
    struct text_list names = {0};
    bool good = agent_options_add_words(&names, value, error);

    options->has_protocols = true;
    options->node.runs_etdp = options->node.runs_hddp = false;
    for (unsigned i = 0; good && i < names.count; i++) {
        if (strcasecmp(names.items[i], "etdp") == 0)
            options->node.runs_etdp = true;
        else if (strcasecmp(names.items[i], "hddp") == 0)
            options->node.runs_hddp = true;
        else if (strcasecmp(names.items[i], "none") != 0 || names.count > 1)
            good = ERROR_SET(error,
                             "'%s' is not a protocol of this release; give etdp, hddp, both, or none alone",
                             names.items[i]);
    }
    text_list_clear(&names);
    return good;
}

bool agent_options_add_edge(void *options, const char *value, struct error *error)
{
    return agent_options_add_words(&((struct agent_options *)options)->edge_ports, value, error);
}

bool agent_options_add_bfd(void *options, const char *value, struct error *error)
{
    return agent_options_add_words(&((struct agent_options *)options)->bfd_ports, value, error);
}

bool agent_options_read_key(void *options, const char *value, struct error *error)
{
    struct etdp_wire *wire = &((struct agent_options *)options)->node.etdp.wire;

    etdp_key_destroy(wire->key);
    wire->key = etdp_key_read(value, error);
    return wire->key;
}

bool agent_options_read_previous_key(void *options, const char *value, struct error *error)
{
    struct etdp_wire *wire = &((struct agent_options *)options)->node.etdp.wire;

    etdp_key_destroy(wire->previous_key);
    wire->previous_key = etdp_key_read(value, error);
    wire->has_previous_key = wire->previous_key;
    return wire->previous_key;
}

bool agent_options_add_tunnel(void *context, const char *value, struct error *error)
{
    struct agent_options *options = context;
    char *text = memory_format("tcp:%s", value);
    struct target peer;
    bool good = target_parse(&peer, text, error) && !peer.host[0];

    free(text);
    if (!good)
        return ERROR_SET(error, "'%s' is not an IP address; write 192.0.2.1, 192.0.2.1:6653 or [2001:db8::1]",
                         value);
    for (unsigned i = 0; i < options->n_tunnels; i++) {
        if (options->tunnels[i].address_size == peer.address_size &&
            memcmp(&options->tunnels[i].address, &peer.address, peer.address_size) == 0)
            return ERROR_SET(error, "%s is given twice; give each peer once", value);
    }
    if (options->n_tunnels == NODE_MAX_TUNNELS)
        return ERROR_SET(error, "there are too many tunnels; give at most %d", NODE_MAX_TUNNELS);
    options->tunnels = memory_resize(options->tunnels, (options->n_tunnels + 1) * sizeof peer);
    options->tunnels[options->n_tunnels++] = peer;
    return true;
}

bool agent_options_set_tunnel_port(void *options, const char *value, struct error *error)
{
    return text_to_number(value, 1, UINT16_MAX, &((struct agent_options *)options)->tunnel_port, error);
}

bool agent_options_can_stay(const struct agent_options *old, const struct agent_options *fresh,
                            struct error *error)
{
    return old->node.runs_etdp == fresh->node.runs_etdp ||
           ERROR_SET(error, "the change would %s eTDP, which takes a restart; restart, or change it back",
                     old->node.runs_etdp ? "stop" : "start");
}

bool agent_options_set_ethertype(void *options, const char *value, struct error *error)
{
    char *end;
    unsigned long type = strtoul(value, &end, 16);

    if (!isxdigit((unsigned char)*value) || *end || type < ETH_P_802_3_MIN || type > UINT16_MAX)
        return ERROR_SET(error, "'%s' is not an EtherType; give a hexadecimal number from 0600 to ffff",
                         value);
    if (ethertype_is_vlan(type) || type == ETH_P_IP || type == ETH_P_ARP)
        return ERROR_SET(error, "%04lx belongs to VLAN tags, IPv4 or ARP; choose another, such as 88b6",
                         type);
    ((struct agent_options *)options)->node.etdp.wire.ethertype = type;
    return true;
}

bool agent_options_set_bfd_interval(void *options, const char *value, struct error *error)
{
    char *end;
    double ms = strtod(value, &end);

    if (end == value || value[strspn(value, "0123456789.")] || *end || ms > MAX_BFD_INTERVAL_MS ||
        (ms != 0 && ms < MIN_BFD_INTERVAL_MS))
        return ERROR_SET(error, "'%s' is not valid; give milliseconds from %.1f to %d, or 0 for no BFD",
                         value, MIN_BFD_INTERVAL_MS, MAX_BFD_INTERVAL_MS);
    ((struct agent_options *)options)->node.bfd_interval_us = (uint32_t)(ms * 2000 + 1) / 2;
    return true;
}

bool agent_options_set_bfd_admin_down(void *options, const char *value, struct error *error)
{
    bool fails = strcasecmp(value, "dead") == 0;

    ((struct agent_options *)options)->node.fails_on_admin_down = fails;
    return fails || strcasecmp(value, "live") == 0 ||
           ERROR_SET(error, "'%s' is not a port's state; give live or dead", value);
}

static bool names_port(const char *word, struct port_identity port)
{
    struct error ignored;
    unsigned number;

    return text_to_number(word, 1, UINT16_MAX, &number, &ignored)
               ? number == port.number
               : strcmp(word, port.name) == 0 || fnmatch(word, port.name, 0) == 0;
}

static bool lists_port(const struct text_list *list, struct port_identity port)
{
    for (unsigned i = 0; i < list->count; i++) {
        if (names_port(list->items[i], port))
            return true;
    }
    return false;
}

bool agent_options_lists_port(const struct text_list *list, const struct node_port_settings *port)
{
    return lists_port(list, (struct port_identity){port->number, port->name});
}

static bool check_list(const struct text_list *list, const char *option, const struct port_identity *ports,
                       unsigned n_ports, struct error *error)
{
    for (unsigned i = 0; i < list->count; i++) {
        unsigned at = 0;

        while (at < n_ports && !names_port(list->items[i], ports[at]))
            at++;
        if (at == n_ports && !agent_options_is_pattern(list->items[i]))
            return ERROR_SET(
                error, "%s: there is no port '%s'; give a port's number or name, or a pattern such as 'vm*'",
                option, list->items[i]);
    }
    return true;
}

bool agent_options_check(const struct agent_options *options, const struct port_identity *ports,
                         unsigned n_ports, struct error *error)
{
    if (options->bfd_ports.count > 0 && options->node.bfd_interval_us == 0)
        return ERROR_SET(error, "--bfd needs BFD, which --bfd-interval 0 turns off; leave out one of them");
    if (options->bfd.n_key_files > 0 &&
        (options->node.bfd_interval_us == 0 || (!options->node.runs_etdp && options->bfd_ports.count == 0)))
        return ERROR_SET(
            error,
            "--bfd-key-file is for BFD, which is off; run eTDP or give --bfd, with a --bfd-interval above 0");
    if (!options->node.runs_etdp && (options->edge_ports.count > 0 || options->node.etdp.wire.key))
        return ERROR_SET(error, "--edge and --key-file are for eTDP, which is off; add --protocols etdp");
    if (!options->node.runs_etdp && (options->n_tunnels > 0 || options->node.etdp.wire.previous_key))
        return ERROR_SET(error,
                         "--tunnel and --previous-key-file are for eTDP, which is off; add --protocols etdp");
    if (options->tunnel_port && options->n_tunnels == 0)
        return ERROR_SET(error, "--tunnel-port is for tunnels; give --tunnel too");
    if (!options->node.runs_hddp && options->has_hddp_options)
        return ERROR_SET(error, "--device-type, --wireless, --hello and --hddp-timeout are for HDDP, which "
                                "is off; add hddp to --protocols");
    return !ports || (check_list(&options->bfd_ports, "--bfd", ports, n_ports, error) &&
                      check_list(&options->bfd.keyed_ports, "--bfd-key-file", ports, n_ports, error) &&
                      check_list(&options->edge_ports, "--edge", ports, n_ports, error) &&
                      check_list(&options->wireless_ports, "--wireless", ports, n_ports, error));
}

struct node_port_settings agent_options_for_port(const struct agent_options *options,
                                                 struct port_identity port, uint64_t mac)
{
    struct node_port_settings settings = {port.number, mac, lists_port(&options->edge_ports, port),
                                          lists_port(&options->bfd_ports, port)};

    snprintf(settings.name, sizeof settings.name, "%s", port.name);
    settings.is_wireless = options->wireless_ports.count > 0 ? lists_port(&options->wireless_ports, port)
                                                             : names_port(USUAL_WIRELESS_NAMES, port);
    bfd_settings_apply(&options->bfd, agent_options_lists_port, &settings);
    return settings;
}
