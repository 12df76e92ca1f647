/* What flow monitors send: Nicira's messages in OpenFlow 1.0, the ONF's in 1.3, and later the standard's. */
#pragma once

#include "openflow/server/multipart.h"
#include "tables/flow.h"

/* Starts a reply that answers no request. */
void flow_updates_start(struct multipart_reply *reply, struct connection *connection);

/* `flags` are those of the monitors that cover the flow. */
void flow_updates_add(struct multipart_reply *reply, const struct flow *flow,
                      enum ofp_flow_update_event event, unsigned flags);
void flow_updates_add_abbreviated(struct multipart_reply *reply, uint32_t xid);

/* As multipart_finish(), with OFPFME_PAUSED or OFPFME_RESUMED after the updates. */
void flow_updates_finish_with(struct multipart_reply *reply, enum ofp_flow_update_event event);
