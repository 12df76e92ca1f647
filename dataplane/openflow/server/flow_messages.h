/* Flow-mod, flow and aggregate statistics, and flow-removed. */
#pragma once

#include "openflow/server/request.h"
#include "tables/flow.h"

enum openflow_error flow_messages_serve_mod(struct request *request);
enum openflow_error flow_messages_serve_statistics(struct request *request);
enum openflow_error flow_messages_serve_aggregate(struct request *request);

void flow_messages_announce_removal(struct switch_state *state, const struct flow *flow,
                                    enum removal_reason reason);

/* A filter's output port. No flow outputs to port 0, so that stands for a number that no port can have. */
uint16_t flow_messages_read_out_port(struct reader *body, uint8_t version);

/* In the writer's version. */
void flow_messages_write_match(struct writer *writer, const struct flow *flow);
