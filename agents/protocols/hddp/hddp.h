/* HDDP at a device that has no controller. It locks on the neighbour that first brings a round's request,
 * passes the request on once, answers later copies, and adds itself to the replies that it sends back.
 *
 * A reply crosses a link only against a request, so every hop in it is a link that works both ways. No I/O.
 */
#pragma once

#include "protocols/hddp/hddp_state.h"

void hddp_init(struct hddp *hddp, const struct hddp_settings *settings, hddp_send_fn *send);

/* Its ports must have been removed, or be about to be freed. */
void hddp_release(struct hddp *hddp);

void hddp_forget_askers(struct hddp *hddp);

/* The caller owns the port, sets its number, address and medium, and removes it before freeing it. */
void hddp_add_port(struct hddp *hddp, struct hddp_port *port);
void hddp_remove_port(struct hddp *hddp, struct hddp_port *port, uint64_t now);
void hddp_set_live(struct hddp *hddp, struct hddp_port *port, bool is_live, uint64_t now);

/* Asks for a round, since the device's addresses or attached devices have changed. */
void hddp_note_change(struct hddp *hddp, uint64_t now);

void hddp_receive(struct hddp *hddp, struct hddp_port *port, const uint8_t *bytes, size_t size, uint64_t now);

/* Returns its next deadline. In time-out mode there is none between rounds. */
uint64_t hddp_run(struct hddp *hddp, uint64_t now);

const char *hddp_drop_name(enum hddp_drop reason);
