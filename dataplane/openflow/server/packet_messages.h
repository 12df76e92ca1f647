/* Packet-in and packet-out. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error packet_messages_serve_out(struct request *request);

/* Takes over the packet. False, and counted as a drop, if no controller wants it or has room for it. */
bool packet_messages_deliver(struct switch_state *state, struct packet_in *packet_in);

/* Both run a copy of the frame through the control thread's pipeline. */
void packet_messages_send(struct datapath *datapath, const uint8_t *frame, size_t size, uint16_t in_port,
                          struct action_list actions);
void packet_messages_resume(struct datapath *datapath, const struct packet_in *packet_in);

/* Sends a controller's frame, and has the packets that were held behind it follow. */
void packet_messages_answer(struct switch_state *state, const uint8_t *frame, size_t size, uint16_t in_port,
                            struct action_list actions);
