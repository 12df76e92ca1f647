/* The check that a flow-mod can ask for: whether a packet could match both it and a flow of its priority.
 * From the first such check in a large table until the table is empty, the masks of each priority are listed.
 */
#pragma once

#include "tables/tables.h"

/* May yield. */
bool flow_overlap_exists(struct tables *tables, const struct flow_spec *spec);

/* Call as a flow joins its table, with 1, and as it leaves, with -1. */
void flow_overlap_count(struct flow_table *table, const struct flow *flow, int change);
