/* Finds the flows that a filter selects by way of an index. */
#pragma once

#include "tables/flow_filter.h"
#include "tables/tables.h"

struct found_flows {
    struct found_flow {
        uint64_t position;
        struct flow *flow; /* NULL while the tables have none there */
    } * items;
    size_t count;
    size_t room;
};

static inline int found_flow_compare(const void *a, const void *b)
{
    uint64_t one = ((const struct found_flow *)a)->position;
    uint64_t other = ((const struct found_flow *)b)->position;

    return (one > other) - (one < other);
}

/* Fills an empty list, in the order of the tables' own. False, with the list still empty, if walking those
 * costs little more. May yield. */
bool flow_search(struct tables *tables, const struct flow_filter *filter, struct found_flows *found);
