/* Adds what a device has counted to the control thread's counters, which every total includes. */
#pragma once

#include "ports/workers/switch_port.h"

struct tally {
    struct pipeline *control;
};

void tally_flow(const struct tally *tally, struct flow *flow, struct total more);

/* `counter` is a bucket's, or 0 for the packets that found none live. */
void tally_bucket(const struct tally *tally, const struct group_body *group, unsigned counter,
                  struct total more);

void tally_received(const struct tally *tally, struct switch_port *port, struct total more);
void tally_sent(const struct tally *tally, struct switch_port *port, struct total more);

/* `port` is the one that they were to leave by, or NULL. */
void tally_dropped(const struct tally *tally, struct switch_port *port, enum drop reason, uint64_t packets);

/* What a count has gained since `seen`, which moves up to it. */
static inline struct total tally_gain(struct total *seen, struct total now)
{
    struct total gain = {now.packets - seen->packets, now.bytes - seen->bytes};

    *seen = now;
    return gain;
}
