/* Hellos on wireless ports, by which a device knows its neighbours between rounds. For the engine's own
 * files. */
#pragma once

#include "protocols/hddp/hddp_state.h"

void hddp_hello_forget_silent(struct hddp *hddp, struct hddp_port *port, uint64_t now);

/* `sender` is NULL if the port's table is full. */
void hddp_hello_receive(struct hddp *hddp, struct hddp_port *port, struct hddp_neighbour *sender,
                        const struct hddp_frame *hello, uint64_t now);

/* Returns the port's next deadline. */
uint64_t hddp_hello_run(struct hddp *hddp, struct hddp_port *port, uint64_t now);
