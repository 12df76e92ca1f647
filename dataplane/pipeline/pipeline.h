/* Parse, look up, act: all that happens to a frame between two ports. A burst goes through it stage by
 * stage, so that the cache misses of its packets overlap. */
#pragma once

#include "pipeline/cache_budget.h"
#include "pipeline/drop.h"
#include "pipeline/mac_table.h"
#include "pipeline/packet_in.h"
#include "pipeline/path_cache.h"
#include "pipeline/port.h"
#include "tables/tables.h"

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
    _Atomic uint64_t cache_hits;
    _Atomic uint64_t cache_misses;
    _Atomic uint64_t marked; /* packets whose lookup a NIC has done */
    _Atomic uint64_t drops[DROP_REASONS];
    const struct program *written[N_TABLES][BURST]; /* each packet's action set, as its authors */
};

struct pipeline *pipeline_create(struct fabric *fabric, unsigned worker_id);
void pipeline_destroy(struct pipeline *pipeline);

/* Takes over one to BURST frames that the port has received. */
void pipeline_receive(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n);

/* Takes over a controller's frame, which has at least an Ethernet header. */
void pipeline_packet_out(struct pipeline *pipeline, struct rte_mbuf *frame, uint16_t in_port,
                         struct action_list actions);

/* Takes over a packet-out's packet and sends it through the tables. */
void pipeline_submit(struct pipeline *pipeline, const struct packet *packet);

/* The packet as it was when it went to the controller, parsed, with a key that is zero beyond its headers.
 * False if there are no mbufs for it. */
bool pipeline_restore(struct pipeline *pipeline, const struct packet_in *packet_in, struct packet *packet);

/* Takes over a restored packet, and looks it up again in the table that it had come to. */
void pipeline_resume(struct pipeline *pipeline, const struct packet *packet);

static inline uint64_t pipeline_now(struct pipeline *pipeline)
{
    if (!pipeline->now_ns)
        pipeline->now_ns = clock_now_ns();
    return pipeline->now_ns;
}

static inline bool pipeline_reports(const struct pipeline *pipeline, enum packet_in_reason reason)
{
    return OBSERVE(&pipeline->fabric->wanted_reasons) & 1U << reason;
}

static inline void pipeline_drop(struct pipeline *pipeline, struct rte_mbuf *frame, enum drop reason)
{
    count_add(&pipeline->drops[reason], 1);
    rte_pktmbuf_free(frame);
}

const char *pipeline_drop_name(enum drop reason);
