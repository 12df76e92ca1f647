/* The pseudo-header of an IP packet that may have options or extension headers. It names the two ends of the
 * path, which on the way are not always the addresses in the IP header.
 *
 * `size` is that of the IP header with its options or extension headers. */
#pragma once

#include <stdint.h>

uint8_t pseudo_header_protocol(const uint8_t *ip, unsigned size);

/* Its sum, for `length` bytes of transport header and payload. A destination that a routing header of an
 * unknown type hides counts as zero. */
uint16_t pseudo_header_sum(const uint8_t *ip, unsigned size, unsigned length);
