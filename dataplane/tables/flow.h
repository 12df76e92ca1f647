/* Adding, changing and removing flow entries (OpenFlow 1.3.5, 6.4). */
#pragma once

#include "tables/flow_selection.h"

struct total flow_total(const struct tables *tables, const struct flow *flow);

enum openflow_error flow_add(struct tables *tables, const struct flow_spec *spec);

/* Gives the selected flows the spec's instructions. */
enum openflow_error flow_modify(struct tables *tables, const struct flow_filter *filter,
                                const struct flow_spec *spec);

void flow_delete(struct tables *tables, const struct flow_filter *filter, enum removal_reason reason);

/* To these, where they are not 0. */
void flow_shorten_timeouts(struct tables *tables, struct flow *flow, uint16_t idle, uint16_t hard);

/* Deletes the flows whose last teacher with delete_learned has gone. The functions here do so by themselves,
 * except in a transaction. */
void flow_settle_learn_scopes(struct tables *tables);

/* Looks at up to `limit` of the flows that have time-outs and removes those that are due. True when
 * that ends a round of them all. A flow is never removed early, and late by at most two rounds. */
bool flow_expire_some(struct tables *tables, uint64_t now_ns, size_t limit);
