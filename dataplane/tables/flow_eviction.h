/* Which flow makes room in a full table: the oldest of the least important, and never the table-miss flow.
 * From the first eviction until none is left, the table's flows are kept in that order. */
#pragma once

#include "tables/tables.h"

/* NULL if the table does not evict, or has no flow of at most this importance. May yield. */
struct flow *flow_eviction_choose(struct flow_table *table, uint16_t importance);

/* The flow's importance may not change in between. */
void flow_eviction_add(struct flow_table *table, struct flow *flow);
void flow_eviction_remove(struct flow_table *table, struct flow *flow);
