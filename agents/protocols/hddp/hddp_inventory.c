#include "protocols/hddp/hddp_inventory.h"

#include "lib/clock.h"
#include "lib/memory.h"

/* For what is no longer reported while no round's report arrives whole. */
#define PATIENCE_PERIODS 16

#define MAX_PORT_NAMES 4096 /* of one node */

/* A time of last sight that moves by less has only been delayed differently on its way. */
#define SAME_TIME_NS ((int64_t)(500 * NS_PER_MS))

static struct hddp_inventory *obtain(struct hddp_chart_node *node, uint32_t round)
{
    if (!node->inventory) {
        node->inventory = memory_zeroed(sizeof *node->inventory);
        *node->inventory = (struct hddp_inventory){.round = round, .n_announced = UINT32_MAX};
    }
    return node->inventory;
}

static bool is_before(uint32_t round, uint32_t other)
{
    return (int32_t)(round - other) < 0;
}

static void remove_entry(struct hddp_chart *chart, struct hddp_inventory *inventory, unsigned at)
{
    inventory->attached[at] = inventory->attached[--inventory->n_attached];
    chart->n_attached--;
    chart->n_changes++;
}

static void drop_unreported(struct hddp_chart *chart, struct hddp_inventory *inventory)
{
    unsigned n_reported = 0;

    if (inventory->n_attached <= inventory->n_announced)
        return;
    for (unsigned i = 0; i < inventory->n_attached; i++)
        n_reported += inventory->attached[i].round == inventory->round;
    for (unsigned i = inventory->n_attached; n_reported >= inventory->n_announced && i-- > 0;) {
        if (is_before(inventory->attached[i].round, inventory->round))
            remove_entry(chart, inventory, i);
    }
}

void hddp_inventory_take_details(struct hddp_chart *chart, struct hddp_chart_node *node,
                                 const struct hddp_details *details, uint32_t round)
{
    struct hddp_inventory *inventory = obtain(node, round);

    if (is_before(round, inventory->round))
        return;
    chart->n_changes += memcmp(&inventory->addresses, &details->addresses, sizeof details->addresses) != 0;
    inventory->addresses = details->addresses;
    inventory->round = round;
    inventory->n_announced = details->n_attached;
    inventory->n_silent_periods = 0;
    drop_unreported(chart, inventory);
}

static struct hddp_port_name *find_port_name(const struct hddp_inventory *inventory, uint32_t port)
{
    for (unsigned i = 0; inventory && i < inventory->n_port_names; i++) {
        if (inventory->port_names[i].number == port)
            return &inventory->port_names[i];
    }
    return NULL;
}

const char *hddp_inventory_port_name(const struct hddp_chart_node *node, uint32_t port)
{
    const struct hddp_port_name *name = find_port_name(node->inventory, port);

    return name ? name->text : NULL;
}

bool hddp_inventory_take_port_name(struct hddp_chart *chart, struct hddp_inventory *inventory,
                                   const struct hddp_port_name *name)
{
    struct hddp_port_name *known = find_port_name(inventory, name->number);

    if (known && strcmp(known->text, name->text) == 0)
        return true;
    if (!known) {
        if (inventory->n_port_names == MAX_PORT_NAMES || chart->n_port_names == HDDP_INVENTORY_MAX_PORT_NAMES)
            return false;
        inventory->port_names =
            memory_resize(inventory->port_names, (inventory->n_port_names + 1) * sizeof *name);
        known = &inventory->port_names[inventory->n_port_names++];
        chart->n_port_names++;
    }
    *known = *name;
    chart->n_changes++;
    return true;
}

static void refresh_entry(struct hddp_chart *chart, struct hddp_inventory_entry *entry,
                          struct attached_device device, uint32_t round)
{
    int64_t shift_ns = (int64_t)(device.seen_at - entry->device.seen_at);
    bool is_same_time = -SAME_TIME_NS < shift_ns && shift_ns < SAME_TIME_NS;

    device.seen_at = is_same_time ? entry->device.seen_at : device.seen_at;
    chart->n_changes += attached_device_update(&entry->device, &device) || !is_same_time;
    entry->round = round;
    entry->n_silent_periods = 0;
}

bool hddp_inventory_take_attached(struct hddp_chart *chart, struct hddp_chart_node *node,
                                  const struct attached_device *device, uint32_t round)
{
    struct hddp_inventory *inventory = obtain(node, round);
    unsigned at = 0;

    if (is_before(round, inventory->round))
        return true;
    while (at < inventory->n_attached && (inventory->attached[at].device.id != device->id ||
                                          inventory->attached[at].device.port != device->port))
        at++;
    if (at < inventory->n_attached) {
        refresh_entry(chart, &inventory->attached[at], *device, round);
    } else if (at == 2 * ATTACHED_MAX_DEVICES || chart->n_attached == HDDP_INVENTORY_MAX_ATTACHED) {
        return false; /* A node may replace all its devices at once, and the old ones go last. */
    } else {
        inventory->attached = memory_resize(inventory->attached, (at + 1) * sizeof *inventory->attached);
        inventory->attached[inventory->n_attached++] = (struct hddp_inventory_entry){*device, round};
        chart->n_attached++;
        chart->n_changes++;
    }
    drop_unreported(chart, inventory);
    return true;
}

void hddp_inventory_age(struct hddp_chart *chart, struct hddp_chart_node *node)
{
    struct hddp_inventory *inventory = node->inventory;

    if (!inventory)
        return;
    for (unsigned i = inventory->n_attached; i-- > 0;) {
        if (++inventory->attached[i].n_silent_periods > PATIENCE_PERIODS)
            remove_entry(chart, inventory, i);
    }
    if (++inventory->n_silent_periods > PATIENCE_PERIODS)
        hddp_inventory_forget(chart, node);
}

void hddp_inventory_forget(struct hddp_chart *chart, struct hddp_chart_node *node)
{
    struct hddp_inventory *inventory = node->inventory;

    if (!inventory)
        return;
    chart->n_attached -= inventory->n_attached;
    chart->n_port_names -= inventory->n_port_names;
    chart->n_changes++;
    free(inventory->attached);
    free(inventory->port_names);
    free(inventory);
    node->inventory = NULL;
}
