/* How forwarding threads keep the agents' frames apart from data. They take them out before the tables, let
 * no flow or packet-out send the like, and send the agents' own ahead of anything else. */
#pragma once

#include "ports/workers/switch_port.h"

/* Both return how many frames are left. */
unsigned agent_frames_divert(struct switch_port *port, unsigned queue, const struct claim *claim,
                             struct pipeline *pipeline, struct rte_mbuf **frames, unsigned n);
unsigned agent_frames_censor(struct switch_port *port, const struct claim *claim, struct pipeline *pipeline,
                             struct rte_mbuf **frames, unsigned n);

/* The caller frees it, or gives it to the next function. */
struct agent_frame *agent_frames_create(uint16_t port, const uint8_t *bytes, size_t size);

/* For worker 0. If the device is full, the frame waits for the next call of either. */
void agent_frames_send(struct switch_port *port, struct agent_frame *frame, struct pipeline *pipeline);

/* False while some still wait; no data may take their place then. */
bool agent_frames_flush(struct switch_port *port, struct pipeline *pipeline);
