/* Whether a flow may go into its table, and which one makes room for it. */
#pragma once

#include "tables/flow.h"

/* `resolved` gets the spec's instructions with their groups and meter filled in. */
enum refusal flow_admission_check(const struct tables *tables, const struct flow_spec *spec,
                                  struct instructions *resolved);

bool flow_admission_overlaps(const struct flow_table *table, const struct flow_spec *spec);

/* The oldest of the least important flows, unless that is more important than the newcomer or the table
 * does not evict. Never the table-miss entry. */
struct flow *flow_admission_choose_victim(struct flow_table *table, uint16_t importance);
