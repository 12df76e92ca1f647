#include "node/agent_status.h"
#include "node/box.h"
#include "node/hddp_options.h"

static const struct option_row rows[] = {BOX_OPTION_ROWS, HDDP_OPTION_ROWS};

static const struct option_table table = {
    .program = "knit-agent",
    .usage = "Usage: knit-agent --iface NAME... [OPTION]...\n"
             "Puts a Linux box on the map and in the control tree: eTDP, SHP, HDDP and BFD, without DPDK.\n\n"
             "  knit-agent --iface eth1 --iface eth2\n"
             "  knit-agent --protocols hddp --iface br0 --iface wlan0 --device-type gateway\n",
    .rows = rows,
    .n_rows = ARRAY_SIZE(rows),
};

static const struct control_command commands[] = {
    {"show", box_show, 0, 0, .only_reads = true},
    {"agents", box_show, 0, 0, .only_reads = true},
    AGENT_STATUS_ROOT_COMMAND_ROWS,
    BOX_COMMAND_ROWS,
    {0},
};

/* A device says nothing on a cable until HDDP asks it, so that alone may take every interface. */
static bool settle(struct box_settings *settings, struct error *error)
{
    const struct node_settings *node = &settings->agent.node;

    if (settings->n_interfaces == 0 && settings->agent.n_tunnels == 0)
        return node->runs_hddp && !node->runs_etdp
                   ? box_settings_add_interface(settings, "*", error)
                   : ERROR_SET(error, "there is no interface to run on; give --iface NAME for each");
    return agent_options_ask_for_agent(&settings->agent) ||
           ERROR_SET(error, "there is nothing to run; give --protocols etdp or hddp, or --bfd");
}

static bool reload(void *context, struct error *error)
{
    static const char *const changeable[] = {"iface", AGENT_CHANGEABLE_OPTIONS, NULL};
    struct box *box = context;
    const struct options_given *given = &box->settings->given;
    struct box_settings fresh = {0};
    bool good =
        box_settings_parse(&table, &fresh, settle, given->argc, given->argv, error) == OPTIONS_PARSED &&
        box_adopt(box, &fresh, changeable, error);

    box_settings_release(&fresh);
    return good;
}

static bool run(struct box_settings *settings, struct error *error)
{
    struct box box;
    bool good = box_open(&box, settings, ETDP_KIND_AGENT, error);

    box.daemon.reload = reload;
    box.daemon.context = &box;
    good = good && box_serve(&box, table.program, commands, error);
    box_close(&box);
    return good;
}

int main(int argc, char **argv)
{
    struct box_settings settings = {0};
    struct error error;
    enum options_outcome outcome = box_settings_parse(&table, &settings, settle, argc, argv, &error);
    int status = daemon_conclude(outcome, outcome == OPTIONS_PARSED && !run(&settings, &error), &error);

    box_settings_release(&settings);
    return status;
}
