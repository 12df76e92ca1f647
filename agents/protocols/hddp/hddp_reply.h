/* What a device sends back towards an asker. For the engine's own files. */
#pragma once

#include "protocols/hddp/hddp_state.h"

/* Sets the frame's source if it is 0. */
void hddp_reply_transmit(struct hddp *hddp, struct hddp_port *port, struct hddp_frame *frame);

/* Starts a reply to a copy of a request that it has not locked on. */
void hddp_reply_to_copy(struct hddp *hddp, const struct hddp_way *way);

void hddp_reply_to_lock(struct hddp *hddp, struct hddp_lock *lock, uint64_t now);
void hddp_reply_relay(struct hddp *hddp, struct hddp_lock *lock, const struct hddp_port *from,
                      struct hddp_frame *reply, uint64_t now);

bool hddp_reply_has_asker_gone(const struct hddp_lock *lock, uint64_t now);

/* Tells each of Knit's askers that a link has come, or with `loss` that one has gone. */
void hddp_reply_with_change(struct hddp *hddp, const struct hddp_loss *loss, uint64_t now);
