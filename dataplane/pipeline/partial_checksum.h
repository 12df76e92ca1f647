/* Transport checksums that a sender has left unfinished. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>

/* Does what a sender left to its NIC: the checksum covers `length` bytes from `start`, and its field, at
 * `offset` from there, holds the pseudo-header's sum. False if the field is outside the frame. */
bool partial_checksum_finish(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length);

/* The same where nothing says whether the checksum was left unfinished. */
void partial_checksum_finish_if_found(struct rte_mbuf *mbuf);
