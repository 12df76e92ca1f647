/* The frames to send: UDP flows that end in a time stamp, or those of a capture as they are. */
#pragma once

#include <rte_mbuf.h>

#include "bench/plan.h"

struct traffic;

/* What a generated frame ends in, where pushing and popping tags does not move it. */
struct __attribute__((packed)) stamp {
    uint64_t cycles;
    uint32_t mark;       /* tells a trial's frames from all others */
    uint16_t complement; /* makes the stamp sum to zero, so that the UDP checksum holds */
};

/* With the frame check sequence. */
unsigned traffic_least_size(int family);

/* `size` is one of the plan's. Release with traffic_destroy(). */
struct traffic *traffic_generate(const struct plan *plan, unsigned size);
struct traffic *traffic_read(const char *path, struct error *error);
void traffic_destroy(struct traffic *traffic);

bool traffic_is_stamped(const struct traffic *traffic);

/* In bytes, as a device is given them. */
unsigned traffic_longest(const struct traffic *traffic);

/* Makes the frames from number `first` on, and returns how many the pool had room for. */
unsigned traffic_make(const struct traffic *traffic, uint64_t first, struct stamp stamp,
                      struct rte_mempool *pool, struct rte_mbuf **frames, unsigned n);

/* False if the frame is too short to have one. */
bool traffic_read_stamp(const struct rte_mbuf *frame, struct stamp *stamp);
