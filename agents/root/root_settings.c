#include "root/root_settings.h"
#include "node/hddp_options.h"
#include "root/expected_file.h"
#include "root/node_metrics.h"

static bool add_controller(void *context, const char *value, struct error *error)
{
    struct controller_targets *controllers = &((struct root_settings *)context)->controllers;
    struct target target;

    if (!target_parse(&target, value, error))
        return false;
    if (target.passive)
        return ERROR_SET(error, "'%s' listens rather than connects; write tcp:HOST[:PORT] or unix:PATH",
                         value);
    for (unsigned i = 0; i < controllers->count; i++) {
        if (strcmp(controllers->items[i].text, target.text) == 0)
            return true;
    }
    if (controllers->count == ETDP_MAX_CONTROLLERS)
        return ERROR_SET(error, "there are too many; give at most %d", ETDP_MAX_CONTROLLERS);
    controllers->items[controllers->count++] = target;
    return true;
}

static bool set_max_period(void *context, const char *value, struct error *error)
{
    return text_to_number(value, ETDP_MIN_PERIOD_MS, ETDP_MAX_PERIOD_MS,
                          &((struct agent_options *)context)->node.etdp.max_period_ms, error);
}

static bool set_period(void *context, const char *value, struct error *error)
{
    return text_to_number(value, ETDP_MIN_PERIOD_MS, ETDP_MAX_PERIOD_MS,
                          &((struct agent_options *)context)->node.etdp.period_ms, error);
}

static struct surveyor_settings *surveyor_of(void *settings)
{
    return &((struct root_settings *)settings)->surveyor;
}

static bool add_listener(void *settings, const char *value, struct error *error)
{
    struct surveyor_settings *surveyor = surveyor_of(settings);
    struct target target;

    if (!target_parse(&target, value, error))
        return false;
    if (!target.passive)
        return ERROR_SET(error, "'%s' connects rather than listens; write ptcp:PORT[:ADDR] or punix:PATH",
                         value);
    if (surveyor->n_targets == SURVEYOR_MAX_LISTENERS)
        return ERROR_SET(error, "there are too many; give at most %d", SURVEYOR_MAX_LISTENERS);
    surveyor->targets[surveyor->n_targets++] = target;
    surveyor->uses_tls |= target.uses_tls;
    return true;
}

static bool set_private_key(void *settings, const char *value, struct error *error)
{
    return options_set_text(&surveyor_of(settings)->tls.private_key, value, error);
}

static bool set_certificate(void *settings, const char *value, struct error *error)
{
    return options_set_text(&surveyor_of(settings)->tls.certificate, value, error);
}

static bool set_ca_certificate(void *settings, const char *value, struct error *error)
{
    return options_set_text(&surveyor_of(settings)->tls.ca_certificate, value, error);
}

static bool set_http(void *settings, const char *value, struct error *error)
{
    return web_address_parse(&((struct root_settings *)settings)->http, value, error);
}

static bool set_node_metrics(void *settings, const char *value, struct error *error)
{
    return text_to_number(value, 1, NODE_METRICS_MAX_PERIOD_SECONDS,
                          &((struct root_settings *)settings)->node_metrics_seconds, error);
}

static bool set_state_folder(void *settings, const char *value, struct error *error)
{
    return options_set_text(&((struct root_settings *)settings)->state_path, value, error);
}

static bool set_expected(void *context, const char *value, struct error *error)
{
    struct root_settings *settings = context;

    expected_release(&settings->expected);
    return expected_file_read(value, &settings->expected, error);
}

static const struct option_row rows[] = {
    BOX_OPTION_ROWS,
    {"controller", "TARGET", "carry switches to tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH",
     add_controller},
    {"period", "MS", "between eTDP's reports, and between HDDP's rounds (default 5000)", set_period},
    {"max-period", "MS", "let eTDP's period grow to this while the network does not change", set_max_period},
    {"name", "TEXT", HDDP_OPTIONS_NAME_HELP, hddp_options_set_name},
    {"listen", "TARGET",
     "run HDDP through the switches that connect to ptcp:, pssl: or punix:", add_listener},
    {"private-key", "FILE", "the root's key for pssl:", set_private_key},
    {"certificate", "FILE", "the root's certificate for pssl:", set_certificate},
    {"ca-cert", "FILE", "the authority that must have signed a switch's certificate", set_ca_certificate},
    {"http", "[ADDR:]PORT", "serve the topology as JSON and a live page (default: on 127.0.0.1)", set_http},
    {"node-metrics", "SECONDS", "poll the nodes this often, and add their metrics to --metrics",
     set_node_metrics},
    {"state-dir", "DIR", "keep the known nodes and links and their history there across restarts",
     set_state_folder},
    {"expect", "FILE", "report the devices in this list that have never been seen", set_expected},
};

static const struct option_table table = {
    .program = ROOT_SETTINGS_PROGRAM,
    .usage = "Usage: knit-root [--iface NAME]... [--listen TARGET]... [OPTION]...\n"
             "Maps the network. As the root of a control tree, it carries each switch's OpenFlow to a "
             "controller.\n"
             "As an additional controller, it finds the devices between and behind the switches.\n\n"
             "  knit-root --iface eth1 --controller tcp:127.0.0.1:6653\n"
             "  knit-root --listen ptcp:6654\n",
    .rows = rows,
    .n_rows = ARRAY_SIZE(rows),
};

static bool settle(struct box_settings *box, struct error *error)
{
    struct root_settings *settings = CONTAINER_OF(box, struct root_settings, box);
    struct surveyor_settings *surveyor = &settings->surveyor;
    struct node_settings *node = &box->agent.node;
    const struct tls_settings *tls = &surveyor->tls;
    bool has_controller = settings->controllers.count > 0;
    bool has_ports = box->n_interfaces > 0 || box->agent.n_tunnels > 0;

    if (node->etdp.max_period_ms && node->etdp.max_period_ms < node->etdp.period_ms)
        return ERROR_SET(error, "--max-period is less than the period, %u; raise it, or lower --period",
                         node->etdp.period_ms);
    if (!has_ports && (surveyor->n_targets == 0 || has_controller))
        return ERROR_SET(error, "there is no interface to run on; give --iface NAME for each%s",
                         has_controller ? "" : ", or --listen");
    if (has_ports && !node->runs_etdp && (!node->runs_hddp || has_controller))
        return ERROR_SET(error, "--protocols: a root must run etdp%s; leave the option out",
                         has_controller ? " for --controller" : " or hddp");
    if (!surveyor->uses_tls && (tls->private_key || tls->certificate || tls->ca_certificate))
        return ERROR_SET(error,
                         "--private-key, --certificate and --ca-cert are for --listen pssl:; give that too");
    if (settings->node_metrics_seconds && (!box->metrics.size || box->n_interfaces == 0 || !node->runs_etdp))
        return ERROR_SET(error, "--node-metrics needs --metrics, and eTDP on an --iface; give those too");
    /* A root asks, and is no device. */
    surveyor->uses_own_ports = node->runs_hddp && box->n_interfaces > 0;
    surveyor->period_ms = node->etdp.period_ms;
    node->runs_hddp = false;
    node->runs_etdp &= has_ports;
    return !surveyor->uses_tls ||
           (tls_check_settings(tls, error) && (!box->given.only_checks || tls_check_files(tls, error)));
}

enum options_outcome root_settings_parse(struct root_settings *settings, int argc, char **argv,
                                         struct error *error)
{
    return box_settings_parse(&table, &settings->box, settle, argc, argv, error);
}

void root_settings_release(struct root_settings *settings)
{
    box_settings_release(&settings->box);
    tls_release_settings(&settings->surveyor.tls);
    free(settings->state_path);
    expected_release(&settings->expected);
}
