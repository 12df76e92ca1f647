/* Operations on a frame: the flat list into which the translator folds tables, registers, groups and clones.
 * It is run once for the packet that was translated, and again for each packet that finds it in the cache. */
#pragma once

#include "pipeline/packet_in.h"

#define OPS_MAX_CLONES 256 /* within one another */

enum op_kind {
    OP_NOTHING,
    OP_REWRITE, /* by a standard action */
    OP_METER,
    OP_COUNT,
    OP_COUNT_HOP, /* a lookup that a meter may have kept the packet from */
    OP_CLONE,     /* later ones work on a copy */
    OP_END_CLONE,

    /* Each of these disposes of a copy of the packet. */
    OP_OUTPUT,
    OP_PACKET_IN, /* its parts hold a `struct packet_in` and its extras */
    OP_DROP,
};

struct op {
    uint8_t kind;
    bool is_last; /* nothing needs the packet afterwards, so it takes no copy */
    uint16_t n_parts;
    union {
        struct action action;
        const struct meter *meter;
        struct counter *counter;
        uint32_t hop;       /* as in a path */
        uint32_t opened_at; /* the index of its OP_CLONE */
        enum drop reason;
        struct {
            uint16_t port;
            uint16_t in_port;  /* as the actions have set it */
            uint32_t max_size; /* or 0 */
        } output;
    };
};

/* Hears of the outputs and drops in place of the ports and counters. */
struct op_observer {
    void (*output)(struct op_observer *observer, struct packet *packet, uint16_t port, uint32_t max_size);
    void (*packet_in)(struct op_observer *observer, struct packet *packet, const struct packet_in *packet_in);
    void (*drop)(struct op_observer *observer, enum drop reason);
};

/* A packet on its way through a list, which may come in pieces. */
struct op_run {
    struct pipeline *pipeline;
    struct op_observer *observer; /* or NULL */
    struct packet *original;      /* which bears the work of all */
    struct packet *packet;        /* it, or the innermost clone; has no mbuf once it has gone */
    unsigned n_clones;
    struct packet clones[OPS_MAX_CLONES];
};

/* Takes over the packet. */
static inline void ops_start(struct op_run *run, struct pipeline *pipeline, struct packet *packet,
                             struct op_observer *observer)
{
    run->pipeline = pipeline;
    run->observer = observer;
    run->original = run->packet = packet;
    run->n_clones = 0;
}

void ops_run(struct op_run *run, const struct op *ops, unsigned count);
void ops_count_hop(struct op_run *run, uint32_t hop);

/* Frees what is left of the packet and its clones. The second form also counts one drop, unless the limit on
 * work has done that. */
void ops_finish(struct op_run *run);
void ops_abandon(struct op_run *run, enum drop reason);
