/* A chart, as hddp_chart.c and hddp_inventory.c share it. */
#pragma once

#include <sys/queue.h>

#include "lib/hash_set.h"
#include "protocols/hddp/hddp_frame.h"

#define HDDP_CHART_MAX_LINKS 262144
#define HDDP_CHART_PATIENCE 5 /* periods, for a link that has never been missed */

struct hddp_chart_node {
    struct hash_link by_id;
    struct hddp_description description;
    uint16_t type;
    struct hddp_switch *owner; /* if it is a switch that the asker controls */
    LIST_HEAD(, hddp_chart_end) ends;
    struct hddp_chart_node *next_reached;
    bool is_reached;
    struct hddp_inventory *inventory; /* or NULL */
};

struct hddp_chart_end {
    LIST_ENTRY(hddp_chart_end) siblings;
    struct hddp_chart_link *link;
    struct hddp_chart_node *node;
    uint32_t port;
    uint64_t history; /* of frames that arrived here: a bit for each period, the latest lowest */
};

struct hddp_chart_link {
    struct hash_link by_ends;
    struct hddp_chart_end ends[2];
    bool is_alive;
};

/* All zeros is an empty chart. */
struct hddp_chart {
    struct hash_set nodes;
    struct hash_set links;
    uint64_t n_changes;
    unsigned n_attached; /* in all its nodes' inventories, like the next */
    unsigned n_port_names;
};
