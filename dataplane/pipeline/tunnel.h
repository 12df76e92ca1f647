/* Finds the IP packet inside a tunnel of any kind by its length, which accounts for the rest of the frame. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Offsets count from `data`, and `end` is the size of the frame. A packet that is too long for its length
 * field has zero there. */
bool tunnel_ip_reaches_end(const uint8_t *data, unsigned network, unsigned end);

/* The IP header that starts no earlier than `earliest` and, with its options or extension headers, ends at
 * `transport`. 0 if there is none. */
unsigned tunnel_find_network(const uint8_t *data, unsigned earliest, unsigned transport, unsigned end);
