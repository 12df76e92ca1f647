/* Linux's BIG TCP: GSO frames of up to 512 KiB, too long for IP's length fields. They are cut into ordinary
 * GSO frames on arrival, since no other device takes them. */
#pragma once

#include <rte_mbuf.h>

#define BIG_TCP_MAX_SIZE ((size_t)513 << 10)
#define BIG_TCP_MAX_PIECES 12

struct big_tcp {
    const uint8_t *bytes;
    unsigned size;
    unsigned transport; /* where the TCP header starts, or 0 if the sender does not say */
    unsigned segment_size;
};

/* Returns how many pieces it has made: none if the headers make no sense. `lacks_mbufs` is set if some are
 * missing for that reason. */
unsigned big_tcp_cut(struct big_tcp frame, struct rte_mempool *pool, struct rte_mbuf **pieces,
                     bool *lacks_mbufs);
