/* The nodes and links that HDDP's rounds have shown. A link is dropped when enough periods pass without a
 * sign of it, and the more often it has been missed and seen again, the longer that takes. So a vanished link
 * goes soon, and a lossy one stays. */
#pragma once

#include "protocols/hddp/hddp_inventory.h"

struct hddp_chart_place {
    uint64_t id;
    uint32_t port;
};

void hddp_chart_release(struct hddp_chart *chart);
struct hddp_chart_node *hddp_chart_find(const struct hddp_chart *chart, uint64_t id);

/* With a NULL owner, the switch and its links are dropped. */
void hddp_chart_set_owner(struct hddp_chart *chart, uint64_t id, struct hddp_switch *owner);

/* A frame has gone from one place to the other. False if the chart is full. */
bool hddp_chart_see(struct hddp_chart *chart, struct hddp_chart_place from, struct hddp_chart_place to,
                    bool is_both_ways);

/* Neither does anything to an unknown node. */
void hddp_chart_set_type(struct hddp_chart *chart, uint64_t id, uint16_t type);
void hddp_chart_describe(struct hddp_chart *chart, const struct hddp_description *description);

void hddp_chart_lose(struct hddp_chart *chart, const struct hddp_loss *loss);

/* Call it once in each period. */
void hddp_chart_age(struct hddp_chart *chart);

/* The switches, and the nodes that live links join to them, as a list through `next_reached`. */
const struct hddp_chart_node *hddp_chart_reach(struct hddp_chart *chart);

bool hddp_chart_has_radio(const struct hddp_chart_node *node, uint32_t port);
bool hddp_chart_is_wireless(const struct hddp_chart_link *link);

static inline const struct hddp_chart_end *hddp_chart_far_end(const struct hddp_chart_end *end)
{
    return &end->link->ends[end == end->link->ends];
}
