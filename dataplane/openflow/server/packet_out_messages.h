/* Packet-out messages, and Nicira's message that resumes a paused packet. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error packet_out_messages_serve(struct request *request);
enum openflow_error packet_out_messages_serve_resume(struct request *request);

/* Sends a controller's frame, and has the packets that were held behind it follow. */
void packet_out_messages_answer(struct switch_state *state, const uint8_t *frame, size_t size,
                                const struct flow_key *context, struct action_list actions);
