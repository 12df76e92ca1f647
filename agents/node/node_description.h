/* What a node tells the operator: the details in its record, and its ports' problems. */
#pragma once

#include "node/node_state.h"

/* An etdp_describe_fn. */
void node_description_write(struct etdp *etdp, struct etdp_details *details, uint64_t now);

/* Brings the port's `problem` and `is_drained` up to date, and tells the host and the root of a change. */
void node_description_check_port(struct node_port *port, uint64_t now);
