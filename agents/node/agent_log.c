#include "node/agent_log.h"

#include "lib/log.h"
#include "lib/mac.h"

static void log_place(struct agent_log *log, const struct node *node)
{
    const struct etdp *etdp = &node->etdp;

    if (etdp->parent && etdp->n_parents != log->n_parents)
        LOG_INFO("the way to root %s is by port %u", mac_to_text(etdp->tree.root).text,
                 etdp_port_real_number(etdp->parent));
    else if (!etdp->parent && log->had_parent)
        LOG_INFO("there is no way to a root");
    log->n_parents = etdp->n_parents;
    log->had_parent = etdp->parent;
    if (log->had_previous_key && !etdp->settings.wire.has_previous_key)
        LOG_INFO("the change of key is complete here, and the previous key is no longer accepted");
    log->had_previous_key = etdp->settings.wire.has_previous_key;
}

static void log_hddp_limits(struct agent_log *log, const struct node *node)
{
    uint64_t n_surplus = node->hddp.counters.from_surplus_neighbours;
    uint64_t n_cut_short = node->hddp.counters.drops[HDDP_DROP_CUT_SHORT];

    if (n_cut_short != log->n_cut_short)
        LOG_WARNING("a path is longer than one HDDP reply holds, so its farthest devices are "
                    "left out; ask with knit-root or knit.apps.hddp, which take several");
    if (n_surplus != log->n_surplus)
        LOG_WARNING("a port has more than %d HDDP neighbours, so the loss of the others will show only at "
                    "the next round",
                    HDDP_MAX_NEIGHBOURS);
    log->n_cut_short = n_cut_short;
    log->n_surplus = n_surplus;
}

void agent_log_changes(struct agent_log *log, const struct node *node)
{
    log_place(log, node);
    log_hddp_limits(log, node);
}

void agent_log_verdict(struct node_port *port)
{
    const struct node_port_settings *settings = &port->settings;

    if (port->real_port) {
        if (port->is_held_down)
            LOG_INFO("port %u (%s): neighbour %s has stopped answering BFD", settings->number, settings->name,
                     mac_to_text(port->etdp.addressing.to.node).text);
    } else if (port->is_spared) {
        LOG_INFO("port %u (%s): the peer has shut BFD down; the port is live without it", settings->number,
                 settings->name);
    } else if (port->is_up) {
        LOG_INFO("port %u (%s): BFD %s", settings->number, settings->name,
                 port->is_held_down ? "down" : "up");
    }
}

void agent_log_problem(struct node_port *port)
{
    if (port->problem)
        LOG_WARNING("port %u (%s): %s", port->settings.number, port->settings.name,
                    etdp_details_problem_text(port->problem));
}

void agent_log_drain(struct node_port *port)
{
    LOG_INFO("port %u (%s): the link is %s", port->settings.number, port->settings.name,
             port->is_drained ? "drained" : "no longer drained");
}
