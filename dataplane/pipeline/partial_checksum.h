/* Transport checksums that a sender has left unfinished. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>

/* Does what a sender left to its NIC: the checksum covers `length` bytes from `start`, and its field, at
 * `offset` from there, holds the pseudo-header's sum. False if the field is outside the frame. */
bool partial_checksum_finish(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length);

/* The same, or for plain TCP and UDP leaves it to the device that will send the frame. */
bool partial_checksum_defer(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length);

/* The same where nothing says whether a checksum was left unfinished, or which: it may be inside a tunnel. */
void partial_checksum_finish_if_found(struct rte_mbuf *mbuf);
