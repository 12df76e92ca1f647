/* The state of the pipeline, which parses, looks up and acts on every frame between two ports. ingress.h runs
 * it. */
#pragma once

#include "pipeline/cache_budget.h"
#include "pipeline/drop.h"
#include "pipeline/handoff.h"
#include "pipeline/mac_table.h"
#include "pipeline/path_cache.h"
#include "pipeline/port.h"
#include "tables/lesson.h"
#include "tables/tables.h"

/* Takes memory only where it is used. */
#define PIPELINE_TRANSLATION_SIZE ((size_t)3 << 19)

enum forwarding_mode {
    FORWARD_BY_TABLES,
    FORWARD_MISSES_NORMALLY, /* what table 0 does not match goes to the learning switch */
    FORWARD_ALL_NORMALLY,
};

/* What all workers share. */
struct fabric {
    struct tables *tables;
    struct port_map *ports;
    struct mac_table *stations;
    struct handoff *packet_ins;
    struct rte_mempool *pool;
    atomic_uint mode;
    atomic_bool drops_fragments;
    atomic_uint wanted_reasons; /* a bit for each packet-in reason that some controller listens for */
    atomic_uint miss_send_length;
    struct handoff *captures;
    struct handoff *lessons;
    _Alignas(CACHE_LINE) _Atomic uint64_t n_uncaptured; /* for want of room */
};

/* One worker's working state and drop counts. */
struct pipeline {
    struct packet packets[BURST];
    struct fabric *fabric;
    const struct port_map *ports;
    struct table_counters *counters;
    unsigned worker_id;
    unsigned table;  /* the one whose instructions are running */
    uint64_t now_ns; /* 0 until the burst has needed the time */
    unsigned n_outputs;
    uint16_t output_ports[BURST];
    uint16_t output_places[BURST];
    struct rte_mbuf *output_frames[BURST];
    struct path_cache *cache;
    struct cache_budget budget;
    bool is_drafting;
    bool may_tally; /* its thread sees to path_cache_credit() */
    _Atomic uint64_t cache_hits;
    _Atomic uint64_t cache_misses;
    _Atomic uint64_t marked; /* packets whose lookup a NIC has done */
    _Atomic uint64_t drops[DROP_REASONS];
    _Atomic uint64_t lessons[LESSON_OUTCOMES];
    bool has_sent_lessons;
    struct translation *translation;
    const struct program *written[N_TABLES][BURST]; /* each packet's action set, as its authors */
};

struct pipeline *pipeline_create(struct fabric *fabric, unsigned worker_id);
void pipeline_destroy(struct pipeline *pipeline);

static inline uint64_t pipeline_now(struct pipeline *pipeline)
{
    if (!pipeline->now_ns)
        pipeline->now_ns = clock_now_ns();
    return pipeline->now_ns;
}

static inline void pipeline_drop(struct pipeline *pipeline, struct rte_mbuf *frame, enum drop reason)
{
    count_add(&pipeline->drops[reason], 1);
    rte_pktmbuf_free(frame);
}

const char *pipeline_drop_name(enum drop reason);
