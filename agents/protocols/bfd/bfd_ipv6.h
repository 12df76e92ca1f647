/* IPv6 for BFD: the headers, and the neighbour discovery (RFC 4861) that a router needs before it can send.
 */
#pragma once

#include <stddef.h>

#include <knit/reader.h>

#include "protocols/bfd/bfd_path.h"

/* Writes the Ethernet and IPv6 headers, and returns the place of the payload. */
uint8_t *bfd_ipv6_append_headers(uint8_t *frame, const struct bfd_path *path, uint8_t protocol,
                                 size_t payload_size);

/* The payload; or a reader that has overrun, if it is of another protocol or may have passed a router. */
struct reader bfd_ipv6_read_headers(struct reader frame, uint8_t protocol, struct bfd_path *path);

/* Over the pseudo-header and payload of a whole frame. It is 0 if the payload's checksum is right. */
uint16_t bfd_ipv6_checksum(const uint8_t *frame);

/* The multicast address at which solicitations for this address arrive. */
uint64_t bfd_ipv6_solicited_mac(const struct in6_addr *address);

/* An advertisement to the peer, or else a solicitation for its address. Returns the size. */
size_t bfd_ipv6_encode_nd(const struct bfd_path *path, bool is_reply, uint8_t frame[BFD_FRAME_SIZE]);

/* The target is the local address of a solicitation, and the peer's of an advertisement. */
bool bfd_ipv6_decode_nd(const uint8_t *frame, size_t size, struct bfd_path *path, bool *is_reply);
