/* The translator: it takes one packet through tables, groups and actions of every kind, with a call stack of
 * its own, and folds them into operations on the frame (ops.h). Packets from ports come here while any flow
 * or group uses an extension, unless their path is cached. Packet-outs and traces always do.
 *
 * Each function takes over the packet, which is parsed in full. Of `context` it uses what
 * field_copy_context() copies. */
#pragma once

#include "pipeline/translation.h"

/* From that table on. A NULL context stands for a packet fresh from a port, and `tracer` may be NULL. The
 * result holds until the pipeline's next translation. */
const struct translation *translate_from_table(struct pipeline *pipeline, struct packet *packet,
                                               const struct flow_key *context, unsigned table,
                                               struct tracer *tracer);

void translate_packet_out(struct pipeline *pipeline, struct packet *packet, const struct flow_key *context,
                          struct action_list actions);

/* Goes on with a packet that was paused, by the packet-in's context, table, cookie and continuation. */
void translate_continuation(struct pipeline *pipeline, struct packet *packet, const struct packet_in *paused);
