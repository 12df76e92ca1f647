/* A receive queue of a port, and the work that it makes. */
#pragma once

#include "tables/counter.h"

#define NO_WORKER (-1)

/* Written by one worker at a time, and only for polls that brought frames. */
struct work_done {
    _Atomic uint64_t cycles;
    _Atomic uint64_t packets;
};

/* The control thread's last reading of that, and what was done since the reading before. */
struct load {
    uint64_t cycles;
    uint64_t packets;
    double busy_share;
    double packets_per_second;
    double cycles_per_packet; /* 0 without packets */
};

/* It lasts as long as its port, so that it stays pinned when the device comes and goes. */
struct receive_queue {
    _Alignas(CACHE_LINE) struct work_done done;
    struct switch_port *port;
    unsigned index;
    atomic_int worker; /* or NO_WORKER */
    int pinned_to;     /* likewise */
    struct load load;
};

struct receive_queues {
    unsigned count;
    struct receive_queue *items[];
};

static inline void work_done_add(struct work_done *done, uint64_t cycles, unsigned packets)
{
    count_add(&done->cycles, cycles);
    count_add(&done->packets, packets);
}
