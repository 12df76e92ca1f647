/* What the devices on a chart have reported beyond their links: addresses, port names and attached devices.
 */
#pragma once

#include "protocols/hddp/hddp_chart_state.h"
#include "protocols/hddp/hddp_notes.h"

/* For a whole chart. */
#define HDDP_INVENTORY_MAX_ATTACHED 65536
#define HDDP_INVENTORY_MAX_PORT_NAMES HDDP_CHART_MAX_LINKS

struct hddp_inventory_entry {
    struct attached_device device;
    uint32_t round; /* in which it was last reported */
    unsigned n_silent_periods;
};

/* A node's. */
struct hddp_inventory {
    struct ip_addresses addresses;
    struct hddp_port_name *port_names;
    unsigned n_port_names;
    struct hddp_inventory_entry *attached;
    unsigned n_attached;
    uint32_t round; /* of the latest details */
    unsigned n_announced;
    unsigned n_silent_periods;
};

/* Once as many attached devices have come in a round as its details announce, the others are dropped. The
 * last two are false if a limit has been reached. */
void hddp_inventory_take_details(struct hddp_chart *chart, struct hddp_chart_node *node,
                                 const struct hddp_details *details, uint32_t round);
bool hddp_inventory_take_port_name(struct hddp_chart *chart, struct hddp_inventory *inventory,
                                   const struct hddp_port_name *name);
bool hddp_inventory_take_attached(struct hddp_chart *chart, struct hddp_chart_node *node,
                                  const struct attached_device *device, uint32_t round);

/* For the chart: once in each period, and when the node goes. */
void hddp_inventory_age(struct hddp_chart *chart, struct hddp_chart_node *node);
void hddp_inventory_forget(struct hddp_chart *chart, struct hddp_chart_node *node);

/* NULL if the device has not told it. */
const char *hddp_inventory_port_name(const struct hddp_chart_node *node, uint32_t port);
