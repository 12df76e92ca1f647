/* Actions and instructions on the wire, in any version (OpenFlow 1.3.5, 7.2.4 and 7.2.5). Writing leaves out
 * what the version cannot say even with extensions, and then adds INCOMPLETE_NOTE. */
#pragma once

#include "lib/channel/wire.h"
#include "openflow/codec/action_store.h"
#include "tables/program.h"

static inline enum ofp_instruction_type instructions_last_type(uint8_t version)
{
    return version >= OFP_VERSION_1_5 ? OFPIT_CLEAR_ACTIONS : OFPIT_METER;
}

/* Each of these reads all that is left in the reader. In OpenFlow 1.0, instructions are a list of actions. */
enum openflow_error actions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                 struct action_list *list);
enum openflow_error instructions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                      struct instructions *instructions);

/* A bare list, in any version. */
void actions_write(struct writer *writer, struct action_list list);

/* A bucket's, which run as a set. */
void actions_write_set(struct writer *writer, struct action_list list);

/* Loose actions are written so that they read back with the same effect. The more a flow's match says of its
 * packets, the more of them can be standard actions. */
void instructions_write_for(struct writer *writer, const struct instructions *instructions,
                            const struct match *match);

/* The same for a peer that has not asked for NXM, which gets enqueues in place of Nicira's set_queue where
 * they have the same effect. The caller knows whether the fixed match has left something out. */
void instructions_write_plainly_in_1_0(struct writer *writer, const struct program *program,
                                       const struct match *match, bool is_incomplete);

/* Refuses a flow that would not fit in a statistics reply of some version. */
enum openflow_error instructions_check_size(const struct instructions *instructions);
