/* Random frames through the rig's switch, for comparing two ways of forwarding them. */
#pragma once

#include "rig.h"

#define N_FRAMES (2 * BURST)
#define N_RANDOM_TABLES 6

struct sample {
    uint8_t bytes[128];
    size_t size;
};

extern struct sample samples[N_FRAMES];

/* Frames of many kinds, each with a bit or two flipped, so that some share a path and some nearly do. */
void make_samples(void);
void send_samples(unsigned burst);

/* Calls `prepare` before each frame. */
void send_samples_singly(void (*prepare)(void));

/* One number for all the counts of flows, tables, buckets and drops. It is linear in each of them. */
uint64_t digest_counters(void);
