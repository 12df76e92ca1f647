/* The requests that name flows: flow-mods, and the filters of requests for statistics. */
#pragma once

#include "openflow/server/request.h"
#include "tables/flow.h"

enum openflow_error flow_messages_serve_mod(struct request *request);

/* Reads the whole body. */
enum openflow_error flow_messages_read_filter(struct request *request, struct flow_filter *filter);

/* A filter's output port. No flow outputs to port 0, so that stands for a number that no port can have. */
uint16_t flow_messages_read_out_port(struct reader *body, uint8_t version);
