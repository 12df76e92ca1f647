/* Stands in for Linux's interfaces. A tap of any name opens, and checks what it is given; no other kind of
 * device exists. */
#pragma once

#include "ports/workers/switch_port.h"

/* A sum over the ports and bytes of all that was transmitted, in any order. The caller may clear it. */
extern uint64_t devices_digest;

void devices_set_carrier(struct switch_port *port, bool has_carrier);
