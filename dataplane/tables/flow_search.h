/* Finds the flows that a filter selects by way of an index. */
#pragma once

#include "tables/flow.h"

/* Fills an empty list, in the order of the tables' own. False, with the list still empty, if walking those
 * costs little more. May yield. */
bool flow_search(struct tables *tables, const struct flow_filter *filter, struct found_flows *found);
