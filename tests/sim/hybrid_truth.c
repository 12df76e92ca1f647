#include "hybrid_truth.h"

#include <inttypes.h>

#include "lib/memory.h"

#define MAX_REPORTS 3 /* replies that a device may need for its details and attached devices */

static const struct hybrid_port *port_at(const struct hybrid *world, const struct hddp_chart_end *end)
{
    return hybrid_find_port(world, end->node->description.id, end->port);
}

void hybrid_truth_check_for_invention(struct hybrid *world, const struct hddp_chart *chart)
{
    HASH_SET_FOREACH (member, &chart->links) {
        const struct hddp_chart_link *link = CONTAINER_OF(member, struct hddp_chart_link, by_ends);
        const struct hybrid_port *one = port_at(world, &link->ends[0]);
        const struct hybrid_port *other = port_at(world, &link->ends[1]);

        if (link->is_alive && !(one && other && hybrid_find_path(one, other) && hybrid_find_path(other, one)))
            WORLD_FAIL(world, "the link from %" PRIx64 ":%u to %" PRIx64 ":%u has never worked both ways",
                       link->ends[0].node->description.id, link->ends[0].port,
                       link->ends[1].node->description.id, link->ends[1].port);
    }
}

/* Another asker's switch answers nothing. */
static bool is_visible(const struct hybrid_port *from, const struct hybrid_port *to, unsigned asker)
{
    return hybrid_link_works(from, to) && (!hybrid_is_switch(to->node) || to->node->channels[asker].is_open);
}

/* Returns how many it has put in `found`, by their indexes. */
static unsigned find_visible_nodes(const struct hybrid *world, unsigned asker, unsigned *found)
{
    bool *is_found = memory_zeroed(world->n_nodes);
    unsigned count = 0;

    for (unsigned i = 0; i < world->n_nodes; i++) {
        is_found[i] = world->nodes[i].channels[asker].is_open;
        if (is_found[i])
            found[count++] = i;
    }
    for (unsigned at = 0; at < count; at++) {
        const struct hybrid_node *node = &world->nodes[found[at]];

        for (const struct hybrid_port *port = node->ports; port < node->ports + node->n_ports; port++) {
            for (unsigned i = 0; i < port->n_paths; i++) {
                unsigned next = port->paths[i].to->node - world->nodes;

                if (!is_found[next] && is_visible(port, port->paths[i].to, asker)) {
                    is_found[next] = true;
                    found[count++] = next;
                }
            }
        }
    }
    free(is_found);
    return count;
}

static unsigned count_visible_ends(const struct hybrid_node *node, unsigned asker)
{
    unsigned count = 0;

    for (const struct hybrid_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        for (unsigned i = 0; i < port->n_paths; i++)
            count += is_visible(port, port->paths[i].to, asker);
    }
    return count;
}

static bool are_links_charted(const struct hybrid_node *node, const struct hddp_chart_node *charted,
                              unsigned asker, struct error *flaw)
{
    const char *name = node->settings.name;
    const struct hddp_chart_end *end;
    unsigned n_ends = 0;

    LIST_FOREACH (end, &charted->ends, siblings) {
        const struct hybrid_port *near = port_at(node->world, end);
        const struct hybrid_port *far = port_at(node->world, hddp_chart_far_end(end));

        if (!end->link->is_alive)
            continue;
        n_ends++;
        if (!near || !far || !is_visible(near, far, asker))
            return ERROR_SET(flaw, "%s:%u has a link that does not work", name, end->port);
        /* Only a device says which of its ports are radios. */
        if (!hybrid_is_switch(node) && hddp_chart_is_wireless(end->link) != near->port.is_wireless)
            return ERROR_SET(flaw, "%s:%u has the wrong medium", name, end->port);
    }
    return n_ends == count_visible_ends(node, asker) ||
           ERROR_SET(flaw, "%s has %u of its %u links", name, n_ends, count_visible_ends(node, asker));
}

static bool is_attached_charted(const struct hddp_inventory *inventory, const struct attached_device *device)
{
    for (unsigned i = 0; i < inventory->n_attached; i++) {
        struct attached_device charted = inventory->attached[i].device;

        if (!attached_device_update(&charted, device))
            return true;
    }
    return false;
}

static bool are_details_charted(const struct hybrid_node *node, const struct hddp_chart_node *charted,
                                struct error *flaw)
{
    const struct hddp_inventory *inventory = charted->inventory;
    const char *name = node->settings.name;
    const struct attached_device *device;
    const struct hddp_chart_end *end;

    if (!inventory || memcmp(&inventory->addresses, &node->addresses, sizeof node->addresses) != 0)
        return ERROR_SET(flaw, "%s has the wrong addresses", name);
    LIST_FOREACH (end, &charted->ends, siblings) {
        const char *port_name = hddp_inventory_port_name(charted, end->port);

        if (end->link->is_alive && (!port_name || strcmp(port_name, node->ports[end->port - 1].name) != 0))
            return ERROR_SET(flaw, "%s:%u has the wrong name", name, end->port);
    }
    TAILQ_FOREACH (device, &node->attached, siblings) {
        if (!is_attached_charted(inventory, device))
            return ERROR_SET(flaw, "%s lacks the attached device %" PRIx64, name, device->id);
    }
    return inventory->n_attached == node->attached_table.count ||
           ERROR_SET(flaw, "%s has attached devices that have gone", name);
}

static bool is_node_charted(const struct hybrid_node *node, unsigned asker, struct error *flaw)
{
    const struct hddp_settings *truth = &node->settings;
    const struct hddp_chart_node *charted =
        hddp_chart_find(&node->world->askers[asker].survey.chart, truth->id);

    if (!charted || !charted->is_reached)
        return ERROR_SET(flaw, "%s is missing", truth->name);
    if (charted->type != truth->type)
        return ERROR_SET(flaw, "%s has type %u instead of %u", truth->name, charted->type, truth->type);
    if (!hybrid_is_switch(node) && strcmp(charted->description.name, truth->name) != 0)
        return ERROR_SET(flaw, "%s is named '%s'", truth->name, charted->description.name);
    return are_links_charted(node, charted, asker, flaw) &&
           (!node->hddp.attached || are_details_charted(node, charted, flaw));
}

static bool is_charted_by(struct hybrid *world, unsigned asker, struct error *flaw)
{
    unsigned *visible = memory_zeroed(world->n_nodes * sizeof *visible);
    unsigned n_visible = find_visible_nodes(world, asker, visible);
    unsigned n_charted = 0;
    bool good = true;

    for (const struct hddp_chart_node *node = hddp_chart_reach(&world->askers[asker].survey.chart); node;
         node = node->next_reached)
        n_charted++;
    for (unsigned i = 0; good && i < n_visible; i++)
        good = is_node_charted(&world->nodes[visible[i]], asker, flaw);
    free(visible);
    return good &&
           (n_charted == n_visible || ERROR_SET(flaw, "it has %u nodes instead of %u", n_charted, n_visible));
}

bool hybrid_truth_is_charted(struct hybrid *world, struct error *flaw)
{
    for (unsigned asker = 0; asker < world->n_askers; asker++) {
        if (!is_charted_by(world, asker, flaw))
            return ERROR_WRAP(flaw, "map %u", asker + 1);
    }
    return true;
}

unsigned hybrid_truth_count_charted_links(struct hybrid *world)
{
    const struct hddp_chart_end *end;
    unsigned n_ends = 0;

    for (const struct hddp_chart_node *node = hddp_chart_reach(&world->askers[0].survey.chart); node;
         node = node->next_reached) {
        LIST_FOREACH (end, &node->ends, siblings)
            n_ends += end->link->is_alive;
    }
    return n_ends / 2;
}

void hybrid_truth_check_for_storm(struct hybrid *world)
{
    const struct hybrid_counts *counts = &world->counts;
    uint64_t n_ports = 0;
    uint64_t n_paths = 0;
    uint64_t n_devices = 0;
    uint64_t n_rounds;

    for (const struct hybrid_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        n_devices += !hybrid_is_switch(node);
        n_ports += node->n_ports;
        n_paths += node->hddp.attached ? MAX_REPORTS : 0;
        for (unsigned i = 0; i < node->n_ports; i++)
            n_paths += node->ports[i].n_paths;
    }
    /* A round of each asker may have been under way. */
    n_rounds = counts->rounds + world->n_askers;
    if (counts->frames[HDDP_REQUEST] > n_rounds * n_ports ||
        counts->frames[HDDP_REPLY] > n_rounds * (n_paths + n_devices) * (n_devices + 1))
        WORLD_FAIL(world, "a storm: %" PRIu64 " rounds took %" PRIu64 " requests and %" PRIu64 " replies",
                   counts->rounds, counts->frames[HDDP_REQUEST], counts->frames[HDDP_REPLY]);
}

void hybrid_truth_run_period(struct hybrid *world)
{
    world->counts = (struct hybrid_counts){0};
    hybrid_run_for(world, world->conditions.period_ms * NS_PER_MS);
    hybrid_truth_check_for_storm(world);
}

unsigned hybrid_truth_await(struct hybrid *world, unsigned limit)
{
    unsigned n_periods = 0;
    struct error flaw;

    while (!world->has_failed) {
        hybrid_truth_run_period(world);
        n_periods++;
        if (hybrid_truth_is_charted(world, &flaw))
            break;
        if (n_periods >= limit)
            WORLD_FAIL(world, "after %u periods: %s", n_periods, flaw.text);
    }
    return n_periods;
}

static uint64_t count_changes(const struct hybrid *world)
{
    uint64_t count = 0;

    for (unsigned asker = 0; asker < world->n_askers; asker++)
        count += world->askers[asker].survey.chart.n_changes;
    return count;
}

void hybrid_truth_hold(struct hybrid *world, unsigned n_periods)
{
    uint64_t n_changes = count_changes(world);
    struct error flaw;

    for (; n_periods > 0 && !world->has_failed; n_periods--) {
        hybrid_truth_run_period(world);
        if (!hybrid_truth_is_charted(world, &flaw))
            WORLD_FAIL(world, "at rest: %s", flaw.text);
        if (count_changes(world) != n_changes)
            WORLD_FAIL(world, "a chart has changed at rest");
    }
}
