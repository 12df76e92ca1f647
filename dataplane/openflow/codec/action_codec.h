/* Actions, instructions and buckets on the wire (OpenFlow 1.3.5, 7.2.4, 7.2.5 and 7.3.4.3). */
#pragma once

#include "lib/channel/wire.h"
#include "openflow/codec/action_store.h"
#include "tables/group.h"
#include "tables/program.h"

/* Of a group on the wire, so that its description fits in one reply. */
#define MAX_BUCKETS_SIZE (OFP_MAX_MESSAGE_SIZE - OFP_MULTIPART_HEADER_SIZE - 8)

/* Each of these reads all that is left in the reader. */
enum openflow_error actions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                 struct action_list *list);
enum openflow_error instructions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                      struct instructions *instructions);

/* Also takes ACTION_UNROLL. */
enum openflow_error actions_read_continuation(struct reader *reader, uint8_t version,
                                              struct action_store *store, struct action_list *list);

/* A bare list, in any version. */
void actions_write(struct writer *writer, struct action_list list);

/* A bucket's, which run as a set. */
void actions_write_set(struct writer *writer, struct action_list list);

enum openflow_error bucket_read(struct reader *reader, struct action_store *store,
                                struct bucket_spec *bucket);

/* Loose actions are written so that they read back with the same effect. The more a flow's match says of its
 * packets, the more of them can be standard actions. */
void instructions_write_for(struct writer *writer, const struct instructions *instructions,
                            const struct match *match);
void bucket_write(struct writer *writer, const struct bucket_spec *bucket);
