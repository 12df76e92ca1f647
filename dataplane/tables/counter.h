/* Counts that one thread writes and the control thread adds up. No locked instruction is involved. */
#pragma once

#include <stdint.h>

#include <knit/util.h>

/* A worker is a thread that runs the pipeline: each forwarding thread, and last the control thread. */
#define MAX_WORKERS 65

struct counter {
    _Atomic uint64_t packets;
    _Atomic uint64_t bytes;
};

struct total {
    uint64_t packets;
    uint64_t bytes;
};

static inline uint64_t count_read(const _Atomic uint64_t *count)
{
    return atomic_load_explicit(count, memory_order_relaxed);
}

static inline void count_add(_Atomic uint64_t *count, uint64_t more)
{
    atomic_store_explicit(count, count_read(count) + more, memory_order_relaxed);
}

static inline void counter_add(struct counter *counter, uint64_t packets, uint64_t bytes)
{
    count_add(&counter->packets, packets);
    count_add(&counter->bytes, bytes);
}

static inline void total_add(struct total *total, const struct counter *counter)
{
    total->packets += count_read(&counter->packets);
    total->bytes += count_read(&counter->bytes);
}
