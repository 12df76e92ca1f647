/* Reading the actions that set or copy a field: set-field, Nicira's loads and its actions for single fields,
 * and the three forms of a move. field_writing.h is the other direction. */
#pragma once

#include "openflow/codec/action_wire.h"

#define ONFTFP_ET_COPY_FIELD 3200

/* One of Nicira's actions that set just one field. */
struct field_setter {
    uint16_t subtype;
    uint8_t field;
    uint8_t spelling;
    uint8_t padding; /* before the value */
    uint8_t size;
};

/* NULL if the set-field did not come as one of them. */
const struct field_setter *field_actions_setter_of(const struct action *action);

/* Refuses a subtype that sets no field. */
enum openflow_error field_actions_read_nicira(uint16_t subtype, struct reader *body,
                                              struct action_reading *reading);

enum openflow_error field_actions_read_set_field(struct reader *body, struct action_reading *reading);

/* OpenFlow 1.5's, or the ONF's from the number of bits on. */
enum openflow_error field_actions_read_copy_field(struct reader *body, struct action_reading *reading);
