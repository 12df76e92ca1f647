/* Writes the state file's records. They have forms of their own, since OpenFlow's cannot say all that its
 * version 1.0 and the text form can. */
#pragma once

#include "state/state_actions.h"
#include "state/state_layout.h"
#include "tables/flow.h"

/* What a flow's record has besides its place and its actions. */
#define STATE_RECORD_MAX_FLOW_SETTINGS_SIZE 49

/* No record is longer than the first, plus the second for each action, part, bucket or selected field. The
 * longest without those is a flow's that masks every field. */
#define STATE_RECORD_MAX_SIZE                                                            \
    (5 + FIELD_FIRST_ALIAS * STATE_FIELD_MAX_HEADER_SIZE + 2 * sizeof(struct flow_key) + \
     STATE_RECORD_MAX_FLOW_SETTINGS_SIZE)
#define STATE_RECORD_MAX_PART_SIZE STATE_ACTION_MAX_SIZE

/* The first format that can hold the flow. */
enum state_format state_records_flow_format(const struct flow_spec *spec);

/* Both return the first format that has the record. `gone_size` gets the size of the record that would delete
 * the flow. */
enum state_format state_records_write_flow(struct writer *writer, const struct flow *flow, size_t *gone_size);
enum state_format state_records_write_group(struct writer *writer, const struct group *group);

/* Turns a flow's record, which is all that the writer holds, into that one. */
void state_records_make_flow_gone(struct writer *record, size_t gone_size);

void state_records_write_empty_group(struct writer *writer, uint32_t id);
void state_records_write_meter(struct writer *writer, const struct meter *meter);

/* For a group or a meter. */
void state_records_write_gone(struct writer *writer, enum state_record kind, uint32_t id);
