/* Enters a flow in the tables' lists, indexes and classifiers, and takes it out again. flow.c makes requests
 * and transactions of these steps. */
#pragma once

#include "tables/tables.h"

void flow_records_set_timeouts(struct tables *tables, struct flow *flow, uint16_t idle, uint16_t hard);

/* If that makes it a clause, or ends that, it must be in its classifier and moves to another. */
void flow_records_set_instructions(struct tables *tables, struct flow *flow,
                                   const struct instructions *instructions);

/* Puts it where lookups find it. */
void flow_records_classify(struct tables *tables, struct flow *flow);

/* The flow's cookie, importance and instructions may change only while it is out of the indexes. */
void flow_records_index(struct tables *tables, struct flow *flow);
void flow_records_unindex(struct tables *tables, struct flow *flow);

/* At the head of its table's list if `after` is NULL. */
void flow_records_list(struct tables *tables, struct flow *flow, struct flow *after);

/* Takes it out of its list, indexes and classifier. Returns the flow that came before it in the list. */
struct flow *flow_records_unlink(struct tables *tables, struct flow *flow);

/* Frees an unlinked flow, after a grace period. */
void flow_records_dispose(struct tables *tables, struct flow *flow);
