/* Flow-mod, flow and aggregate statistics, and flow-removed. */
#pragma once

#include "openflow/request.h"
#include "tables/flow.h"

enum refusal flow_messages_serve_mod(struct request *request);
enum refusal flow_messages_serve_statistics(struct request *request);
enum refusal flow_messages_serve_aggregate(struct request *request);

void flow_messages_write_removed(struct writer *writer, const struct tables *tables, const struct flow *flow,
                                 enum removal_reason reason);
