/* Frames that other threads pass to a worker, because it owns the transmit queue. */
#pragma once

#include <rte_mbuf.h>
#include <rte_ring.h>
#include <sys/eventfd.h>

struct inbox {
    struct rte_ring *ring;
    int doorbell; /* -1 if the worker never sleeps */
};

/* From any thread. Returns how many of the frames it took over. */
static inline unsigned inbox_put(const struct inbox *inbox, uint16_t port, struct rte_mbuf **frames,
                                 unsigned n)
{
    for (unsigned i = 0; i < n; i++)
        frames[i]->port = port;
    n = rte_ring_mp_enqueue_burst(inbox->ring, (void **)frames, n, NULL);
    if (inbox->doorbell >= 0)
        eventfd_write(inbox->doorbell, 1);
    return n;
}
