/* The frames to send: UDP flows that end in a time stamp, or those of a capture as they are. */
#pragma once

#include <rte_mbuf.h>

#include "bench/plan.h"
#include "bench/test_frame.h"

struct traffic;

/* `size` is one of the plan's. Release with traffic_destroy(). */
struct traffic *traffic_generate(const struct plan *plan, unsigned size);
struct traffic *traffic_read(const char *path, struct error *error);
void traffic_destroy(struct traffic *traffic);

#define PREAMBLE_AND_GAP 20

/* The bits that a link spends on these frames. */
static inline uint64_t traffic_line_bits(uint64_t packets, uint64_t bytes)
{
    return 8 * (bytes + packets * (RTE_ETHER_CRC_LEN + PREAMBLE_AND_GAP));
}

bool traffic_is_stamped(const struct traffic *traffic);

/* In bytes, as a device is given them. */
unsigned traffic_longest(const struct traffic *traffic);

/* Makes the frames from number `first` on, and returns how many the pool had room for. */
unsigned traffic_make(const struct traffic *traffic, uint64_t first, struct stamp stamp,
                      struct rte_mempool *pool, struct rte_mbuf **frames, unsigned n);

/* False if the frame is too short to have one. */
bool traffic_read_stamp(const struct rte_mbuf *frame, struct stamp *stamp);
