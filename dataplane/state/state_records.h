/* Writes the state file's records. They have forms of their own, since OpenFlow's cannot say all that its
 * version 1.0 and the text form can. */
#pragma once

#include "lib/channel/wire.h"
#include "state/state_format.h"
#include "tables/flow.h"

/* No record is longer than the first, plus the second for each action or bucket. */
#define STATE_RECORD_MAX_SIZE 512
#define STATE_RECORD_MAX_PART_SIZE 18

/* What a flow's record has besides its place and its actions. */
#define STATE_RECORD_MAX_FLOW_SETTINGS_SIZE 49

/* Returns the size of the record that would delete the flow. */
size_t state_records_write_flow(struct writer *writer, const struct flow *flow);

/* Turns a flow's record, which is all that the writer holds, into that one. */
void state_records_make_flow_gone(struct writer *record, size_t gone_size);

void state_records_write_group(struct writer *writer, const struct group *group);
void state_records_write_empty_group(struct writer *writer, uint32_t id);
void state_records_write_meter(struct writer *writer, const struct meter *meter);

/* For a group or a meter. */
void state_records_write_gone(struct writer *writer, enum state_record kind, uint32_t id);
