#include "node/attached.h"

#include "lib/memory.h"

#define REPORT_GAP_NS NS_PER_SECOND /* between two reports of a change */

static void send_lldp(struct lldp_port *lldp_port, const uint8_t *frame, size_t size)
{
    struct node_port *port = CONTAINER_OF(lldp_port, struct node_port, lldp);

    port->node->host->send(port, frame, size);
}

static uint16_t choose_capabilities(const struct node_settings *settings)
{
    if (settings->etdp.kind == ETDP_KIND_SWITCH ||
        (settings->runs_hddp && settings->hddp.type == HDDP_TYPE_BRIDGE))
        return LLDP_BRIDGE;
    return settings->runs_hddp && settings->hddp.type == HDDP_TYPE_GATEWAY ? LLDP_ROUTER : LLDP_STATION;
}

void attached_init(struct node *node)
{
    const struct node_settings *settings = &node->settings;

    node->attached_table = (struct attached_table){&node->attached};
    node->hddp.attached = &node->attached;
    node->hddp.addresses = &node->addresses;
    lldp_init(&node->lldp,
              &(struct lldp_settings){settings->etdp.id, choose_capabilities(settings), settings->hddp.name,
                                      &node->addresses, &node->attached_table,
                                      settings->runs_lldp ? send_lldp : NULL});
}

void attached_release(struct node *node)
{
    for (struct attached_device *device = TAILQ_FIRST(&node->attached), *next; device; device = next) {
        next = TAILQ_NEXT(device, siblings);
        attached_device_remove(&node->attached_table, device);
    }
}

void attached_add_port(struct node_port *port, uint64_t now)
{
    const struct node_port_settings *settings = &port->settings;

    port->hddp.name = settings->name;
    port->lldp =
        (struct lldp_port){.number = settings->number, .mac = &settings->mac, .name = settings->name};
    lldp_add_port(&port->node->lldp, &port->lldp, now);
}

void attached_remove_port(struct node_port *port)
{
    lldp_remove_port(&port->node->lldp, &port->lldp);
    attached_device_remove_on_port(&port->node->attached_table, port->settings.number, 0);
}

void attached_follow_carrier(struct node_port *port, uint64_t now)
{
    lldp_set_up(&port->node->lldp, &port->lldp, port->is_up && !port->is_leaving, now);
    if (!port->is_up)
        attached_device_remove_on_port(&port->node->attached_table, port->settings.number, 0);
}

uint64_t attached_run(struct node *node, uint64_t now)
{
    struct node_port *port;
    uint64_t deadline;

    /* LLDP from there is the neighbour's own, or has been forwarded by it. */
    TAILQ_FOREACH (port, &node->ports, siblings) {
        if (port->etdp.link.has_neighbour || port->segment.is_shared)
            lldp_ignore_neighbours(&node->lldp, &port->lldp);
    }
    deadline = lldp_run(&node->lldp, now);
    if (!node->attached_table.has_changed)
        return deadline;
    if (now < node->may_report_attached_at)
        return MIN(deadline, node->may_report_attached_at);
    node->attached_table.has_changed = false;
    node->may_report_attached_at = now + REPORT_GAP_NS;
    etdp_note_change(&node->etdp);
    hddp_note_change(&node->hddp, now);
    return deadline;
}

void attached_set_addresses(struct node *node, const struct ip_addresses *addresses, uint64_t now)
{
    if (memcmp(addresses, &node->addresses, sizeof *addresses) == 0)
        return;
    node->addresses = *addresses;
    node->attached_table.has_changed = true;
    lldp_note_change(&node->lldp, now);
}

static int compare_devices(const void *first, const void *second)
{
    const struct attached_sighting *one = first;
    const struct attached_sighting *other = second;

    return one->mac != other->mac ? (one->mac > other->mac) - (one->mac < other->mac)
                                  : one->port - other->port;
}

int attached_compare_sightings(const void *first, const void *second)
{
    const struct attached_sighting *one = first;
    const struct attached_sighting *other = second;
    int order = compare_devices(one, other);

    return order ? order : memcmp(&one->address, &other->address, sizeof one->address);
}

struct sightings {
    const struct attached_sighting *items;
    size_t count;
    bool *is_taken;
};

/* Merges all the sightings of one device, and marks them. False if there are none. */
static bool take_sensor(const struct sightings *all, uint64_t mac, uint16_t port,
                        struct attached_device *sensor)
{
    const struct attached_sighting key = {mac, .port = port};
    const struct attached_sighting *at =
        all->count ? bsearch(&key, all->items, all->count, sizeof key, compare_devices) : NULL;

    if (!at)
        return false;
    *sensor = (struct attached_device){
        .id = mac, .port = port, .type = HDDP_TYPE_SENSOR, .source = ATTACHED_BY_NEIGHBOUR_TABLE, .mac = mac};
    while (at > all->items && compare_devices(at - 1, &key) == 0)
        at--;
    for (; at < all->items + all->count && compare_devices(at, &key) == 0; at++) {
        all->is_taken[at - all->items] = true;
        sensor->seen_at = MAX(sensor->seen_at, at->seen_at);
        ip_addresses_add(&sensor->addresses, at->address.bytes, at->address.size);
    }
    return true;
}

unsigned attached_set_sensors(struct node *node, const struct attached_sighting *sightings, size_t count)
{
    struct sightings all = {sightings, count, memory_zeroed(count + 1)};
    struct attached_table *table = &node->attached_table;
    struct attached_device sensor;
    unsigned n_left_out = 0;

    for (struct attached_device *device = TAILQ_FIRST(&node->attached), *next; device; device = next) {
        bool is_sighted = take_sensor(&all, device->id, device->port, &sensor);

        next = TAILQ_NEXT(device, siblings);
        if (device->source == ATTACHED_BY_LLDP)
            take_sensor(&all, device->mac, device->port, &sensor); /* so that it is not added again */
        else if (is_sighted)
            table->has_changed |= attached_device_update(device, &sensor);
        else
            attached_device_remove(table, device);
    }
    for (size_t i = 0; i < count; i++) {
        if (!all.is_taken[i] && sightings[i].port &&
            take_sensor(&all, sightings[i].mac, sightings[i].port, &sensor))
            n_left_out += !attached_device_add(table, &sensor);
    }
    free(all.is_taken);
    return n_left_out;
}
