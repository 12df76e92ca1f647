/* Writes the state file's records. They have forms of their own, since OpenFlow's cannot say all that its
 * version 1.0 and the text form can. */
#pragma once

#include "openflow/connection.h"
#include "tables/flow.h"

/* No record is longer than the first, plus the second for each action or bucket. */
#define STATE_RECORD_MAX_SIZE 512
#define STATE_RECORD_MAX_PART_SIZE 18

void state_records_write_flow(struct writer *writer, const struct flow *flow);
void state_records_write_flow_gone(struct writer *writer, const struct flow *flow);
void state_records_write_group(struct writer *writer, const struct group *group);
void state_records_write_meter(struct writer *writer, const struct meter *meter);

/* Records that bring an empty switch to this one's state. */
void state_records_write_all(struct writer *writer, const struct switch_state *state);

/* How many those are. */
size_t state_records_count_all(const struct tables *tables);
