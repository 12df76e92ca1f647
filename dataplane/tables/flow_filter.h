/* Which flows a request is about. */
#pragma once

#include "tables/flow_entry.h"
#include "tables/group.h"

/* Selects the flows that `match` contains, or if `strict` the one with that match and priority. */
struct flow_filter {
    uint8_t table; /* or TABLE_ALL */
    bool strict;
    uint16_t priority;
    uint16_t out_port;  /* or PORT_ANY */
    uint32_t out_group; /* or GROUP_ID_ANY */
    uint32_t meter;     /* that the flow must use, or 0 */
    uint64_t cookie;
    uint64_t cookie_mask;
    struct match match;
};

static inline struct flow_filter flow_filter_all(void)
{
    return (struct flow_filter){.table = TABLE_ALL, .out_port = PORT_ANY, .out_group = GROUP_ID_ANY};
}

static inline struct flow_filter flow_filter_by_cookie(unsigned table, uint64_t cookie)
{
    struct flow_filter filter = flow_filter_all();

    filter.table = table;
    filter.cookie = cookie;
    filter.cookie_mask = UINT64_MAX;
    return filter;
}

static inline unsigned flow_filter_first_table(const struct flow_filter *filter)
{
    return filter->table == TABLE_ALL ? 0 : filter->table;
}

static inline unsigned flow_filter_last_table(const struct flow_filter *filter)
{
    return filter->table == TABLE_ALL ? N_TABLES - 1 : filter->table;
}

/* Looks at neither the table nor `strict`. */
bool flow_filter_selects(const struct flow_filter *filter, const struct flow *flow);
