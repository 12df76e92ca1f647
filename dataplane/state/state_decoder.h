/* Reads the state file's records. It looks at no table, so any thread may use it. */
#pragma once

#include "openflow/codec/action_store.h"
#include "state/state_format.h"
#include "tables/flow.h"

/* The record that was read last. Only the members for its kind are set. Too large for the stack. */
struct state_decoder {
    enum state_record kind;
    size_t gone_size; /* of the record that would delete what this one describes */

    struct flow_spec flow;
    uint64_t added_ns; /* by the calendar */

    uint32_t id; /* of a group or a meter */
    struct group_spec group;
    struct meter_spec meter;
    struct reader configuration;

    bool has_bucket_ids; /* the group's record is a STATE_GROUP_2 */
    struct selected_field selected_fields[FIELD_COUNT];
    struct bucket_spec buckets[MAX_BUCKETS];
    struct action_store actions;
};

enum openflow_error state_decoder_read(struct state_decoder *decoder, struct reader *records);

/* The format that a file needs for the flow, group or meter that the record adds. */
enum state_format state_decoder_format(const struct state_decoder *decoder);

/* Whether the flow's hard time-out had passed at that time. */
bool state_decoder_has_expired(const struct state_decoder *decoder, uint64_t calendar_ns);
