#include "node/node_description.h"

/* A problem that shows only in frames holds for three rounds after the last of them, and at least this long.
 */
#define LEAST_MEMORY_NS (15 * NS_PER_SECOND)

void node_description_write(struct etdp *etdp, struct etdp_details *details, uint64_t now)
{
    const struct node *node = CONTAINER_OF(etdp, struct node, etdp);
    const struct attached_device *device;
    const struct node_port *port;

    etdp_details_add_name(details, node->settings.hddp.name);
    etdp_details_add_addresses(details, &node->addresses);
    TAILQ_FOREACH (port, &node->ports, siblings) {
        struct etdp_port_details described = {.number = port->settings.number,
                                              .is_up = port->is_up && !port->is_held_down,
                                              .is_edge = port->settings.is_edge,
                                              .is_drained = port->is_drained,
                                              .problem = port->problem,
                                              .mtu = MIN(port->mtu, UINT16_MAX),
                                              .mac = port->settings.mac};

        memcpy(described.name, port->settings.name, sizeof described.name);
        etdp_details_add_port(details, &described);
    }
    TAILQ_FOREACH (device, &node->attached, siblings)
        etdp_details_add_device(details, device, (now - MIN(now, device->seen_at)) / NS_PER_SECOND);
}

static bool is_recent(const struct node_port *port, uint64_t time, uint64_t now)
{
    return time && now - time < MAX(LEAST_MEMORY_NS, 3 * NS_PER_MS * port->node->etdp.period_ms);
}

static enum etdp_problem find_problem(const struct node_port *port, uint64_t now)
{
    if (!port->is_up || !port->node->settings.runs_etdp || port->settings.is_edge)
        return ETDP_NO_PROBLEM;
    if (port->mtu < ETDP_MIN_MTU)
        return ETDP_PROBLEM_TINY_MTU;
    if (is_recent(port, port->segment.old_node_heard_at, now))
        return ETDP_PROBLEM_OLD_NODE_ON_SEGMENT;
    if (is_recent(port, port->segment.overflowed_at, now))
        return ETDP_PROBLEM_CROWDED_SEGMENT;
    if (!port->etdp.seen.mtu && etdp_port_loses_long_frames(&port->etdp))
        return ETDP_PROBLEM_SMALL_MTU;
    if (!port->etdp.link.has_neighbour && is_recent(port, port->other_key_heard_at, now))
        return ETDP_PROBLEM_OTHER_KEY;
    return ETDP_NO_PROBLEM;
}

void node_description_check_port(struct node_port *port, uint64_t now)
{
    const struct node_host *host = port->node->host;
    enum etdp_problem problem = find_problem(port, now);

    if (problem != port->problem) {
        port->problem = problem;
        etdp_note_change(&port->node->etdp);
        if (host->on_problem)
            host->on_problem(port);
    }
    if (etdp_port_is_drained(&port->etdp) != port->is_drained) {
        port->is_drained = !port->is_drained;
        if (host->on_drain)
            host->on_drain(port);
    }
}
