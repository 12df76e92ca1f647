/* Keeps back the packets that follow a flow's first to the controller, until it has answered: with a flow
 * entry that they match, or with a packet-out for the first, whose actions they then get too.
 *
 * A flow is all that a rule could match. If no answer comes, the oldest packet is sent as a reminder, and
 * after a few of those the rest are dropped. What there is no room to hold goes to the controller. */
#pragma once

#include "openflow/server/connection.h"

struct holding;

struct holding *holding_create(struct event_base *loop, struct switch_state *state, unsigned patience_ms);
void holding_destroy(struct holding *holding);

/* Takes over the packet, and holds it, forwards it or sends it to the controllers. */
void holding_admit(struct holding *holding, struct packet_in *packet_in);

void holding_note_flow_change(struct holding *holding);
void holding_note_packet_out(struct holding *holding, const uint8_t *frame, size_t size, uint16_t in_port,
                             struct action_list actions);
