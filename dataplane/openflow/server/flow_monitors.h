/* Flow monitors (OpenFlow 1.4.1, 6.5 and 7.3.5.16): a controller hears of changes to the flows it names. */
#pragma once

#include "openflow/server/request.h"
#include "tables/flow.h"

enum openflow_error flow_monitors_serve(struct request *request);
enum openflow_error flow_monitors_serve_cancel(struct request *request); /* before OpenFlow 1.4 */
void flow_monitors_announce(struct switch_state *state, const struct flow *flow, enum flow_event event);

/* Ends a pause, if the controller has caught up. */
void flow_monitors_resume(struct connection *connection);

void flow_monitors_release(struct connection *connection);
