/* What controllers are told of flows: descriptions, counts, aggregates and flow-removed messages. */
#pragma once

#include "openflow/server/request.h"
#include "tables/flow.h"

enum openflow_error flow_statistics_serve_description(struct request *request);
enum openflow_error flow_statistics_serve_counts(struct request *request); /* from OpenFlow 1.5 on */
enum openflow_error flow_statistics_serve_aggregate(struct request *request);

/* A reason that the version lacks becomes that of a deletion. */
uint8_t flow_statistics_reason_in(uint8_t version, enum removal_reason reason);

void flow_statistics_announce_removal(struct switch_state *state, const struct flow *flow,
                                      enum removal_reason reason);
