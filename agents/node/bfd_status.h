/* What the log and knitctl say of BFD's authentication. */
#pragma once

#include <jansson.h>

#include "node/node_state.h"

void bfd_status_log_failure(struct node_port *port, enum bfd_auth_failure failure,
                            const struct bfd_packet *packet);

/* The ID of the key with which the peer signs, or null. */
json_t *bfd_status_peer_key(const struct node_port *port);
