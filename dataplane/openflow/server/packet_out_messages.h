/* Packet-out messages. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error packet_out_messages_serve(struct request *request);

/* Sends a controller's frame, and has the packets that were held behind it follow. */
void packet_out_messages_answer(struct switch_state *state, const uint8_t *frame, size_t size,
                                uint16_t in_port, struct action_list actions);
