/* eTDP: a node's part in building the control tree and reporting the topology to its root. It does no I/O: it
 * is given frames, the liveness of ports and the time, and sends through a function of its host.
 *
 * After every event it settles: SHP chooses the parent, the round advances, and each neighbour is told what
 * it has to know. Messages are not scripted; they follow from the difference between what is and what was
 * told. */
#pragma once

#include "protocols/etdp/etdp_state.h"

#define ETDP_DEFAULT_PERIOD_MS 5000

/* It copies the keys. */
void etdp_init(struct etdp *etdp, const struct etdp_settings *settings, etdp_send_fn *send);
void etdp_release(struct etdp *etdp);

/* The caller owns the port, which starts dead. */
void etdp_add_port(struct etdp *etdp, struct etdp_port *port, uint16_t number);
void etdp_remove_port(struct etdp *etdp, struct etdp_port *port, uint64_t now);

/* Takes effect with the next run. */
void etdp_set_live(struct etdp *etdp, struct etdp_port *port, bool is_live, uint64_t now);

/* Has the node report itself again, since its description has changed. Takes effect with the next run. */
void etdp_note_change(struct etdp *etdp);

/* Has the node tell the port's neighbour its position again. Takes effect with the next run. */
void etdp_announce(struct etdp *etdp, struct etdp_port *port);

/* Counts a frame that is not sound as dropped. */
enum etdp_verdict etdp_decode(struct etdp *etdp, const uint8_t *bytes, size_t size, struct etdp_frame *frame);

/* A sound frame. Roll calls are the host's business. */
void etdp_receive(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame, uint64_t now);

/* Returns the next deadline. */
uint64_t etdp_run(struct etdp *etdp, uint64_t now);

const char *etdp_role_name(const struct etdp *etdp);
const char *etdp_port_state_name(const struct etdp *etdp, const struct etdp_port *port);
const char *etdp_drop_name(enum etdp_drop reason);
