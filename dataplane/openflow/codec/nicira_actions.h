/* Nicira's actions (ovs-actions(7)). Each is read in every version. */
#pragma once

#include "openflow/codec/action_wire.h"

enum nicira_subtype {
    NXAST_RESUBMIT = 1,
    NXAST_SET_TUNNEL = 2,
    NXAST_SET_QUEUE = 4,
    NXAST_POP_QUEUE = 5,
    NXAST_REG_MOVE = 6,
    NXAST_REG_LOAD = 7,
    NXAST_NOTE = 8,
    NXAST_SET_TUNNEL64 = 9,
    NXAST_MULTIPATH = 10,
    NXAST_BUNDLE = 12,
    NXAST_BUNDLE_LOAD = 13,
    NXAST_RESUBMIT_TABLE = 14,
    NXAST_OUTPUT_REG = 15,
    NXAST_LEARN = 16,
    NXAST_EXIT = 17,
    NXAST_DEC_TTL = 18,
    NXAST_FIN_TIMEOUT = 19,
    NXAST_DEC_TTL_CNT_IDS = 21,
    NXAST_WRITE_METADATA = 22,
    NXAST_PUSH_MPLS = 23,
    NXAST_POP_MPLS = 24,
    NXAST_SET_MPLS_TTL = 25,
    NXAST_DEC_MPLS_TTL = 26,
    NXAST_STACK_PUSH = 27,
    NXAST_STACK_POP = 28,
    NXAST_SET_MPLS_LABEL = 30,
    NXAST_SET_MPLS_TC = 31,
    NXAST_OUTPUT_REG2 = 32,
    NXAST_REG_LOAD2 = 33,
    NXAST_CONJUNCTION = 34,
    NXAST_CONTROLLER2 = 37,
    NXAST_OUTPUT_TRUNC = 39,
    NXAST_GROUP = 40,
    NXAST_CLONE = 42,
    NXAST_LEARN2 = 45,
    NXAST_CHECK_PKT_LARGER = 49,
};

/* Reads what follows the subtype, and appends the action. Clones are left to the caller. */
enum openflow_error nicira_actions_read(uint16_t subtype, struct reader *body,
                                        struct action_reading *reading);

/* Writes any action but a clone and those of field_actions.h, or else marks the list as incomplete. */
void nicira_actions_write(struct action_writing *writing, const struct action *action);

/* The note that marks a flow which the writer's version cannot express. */
void nicira_actions_write_incomplete(struct writer *writer);
