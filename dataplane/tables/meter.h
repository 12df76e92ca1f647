/* The meter table (OpenFlow 1.3.5, 5.7). */
#pragma once

#include <sys/queue.h>

#include "base/rcu.h"
#include "lib/channel/openflow_error.h"
#include "lib/hash_set.h"
#include "lib/token_bucket.h"
#include "tables/counter.h"
#include "tables/journal.h"
#include "tables/store_hooks.h"

#define METER_ID_MAX UINT32_C(0xffff0000)
#define METER_ID_SLOW_PATH UINT32_C(0xfffffffd)
#define METER_ID_CONTROLLER UINT32_C(0xfffffffe)
#define METER_ID_ALL UINT32_C(0xffffffff)

#define MAX_METERS (1 << 20)
#define MAX_BANDS 16

/* Both numbered as on the wire. */
enum meter_flag {
    METER_KILOBITS = 1 << 0,
    METER_PACKETS = 1 << 1,
    METER_BURST = 1 << 2,
    METER_STATISTICS = 1 << 3,
    METER_FLAGS = (1 << 4) - 1,
};

enum band_type {
    BAND_DROP = 1,
    BAND_DSCP_REMARK,
};

struct band_spec {
    uint16_t type;
    uint8_t precedence_step;
    uint32_t rate;
    uint32_t burst;
};

/* As the controller wrote it. */
struct meter_spec {
    uint32_t id;
    uint16_t flags;
    unsigned n_bands;
    struct band_spec bands[MAX_BANDS];
};

/* Only the buckets and counters change once it is published. */
struct meter_body {
    struct meter_spec spec;
    size_t counters_per_worker;
    struct counter *counters;      /* in each worker: all packets, and then each band's */
    struct token_bucket buckets[]; /* of bits or of packets, one for each band */
};

struct meter {
    _Atomic(struct meter_body *) bodies[RCU_SNAPSHOTS];

    _Alignas(CACHE_LINE) struct meter_body *latest; /* ahead of `bodies` during a transaction */
    uint32_t id;
    struct hash_link link;
    TAILQ_ENTRY(meter) siblings;
    uint64_t created_ns;
    struct total earlier; /* counted by bodies that have been replaced */
    size_t n_flows;
};

struct meter_table {
    _Atomic(struct meter *) controller[RCU_SNAPSHOTS];
    _Atomic(struct meter *) slow_path[RCU_SNAPSHOTS];
    struct hash_set by_id;
    TAILQ_HEAD(meter_list, meter) in_order;
    struct journal *journal;
    struct store_hooks *store_hooks; /* or NULL */
    unsigned n_workers;
};

static inline struct counter *meter_body_counters(const struct meter_body *body, unsigned worker_id)
{
    return &body->counters[worker_id * body->counters_per_worker];
}

static inline bool meter_id_is_valid(uint32_t id)
{
    return (id >= 1 && id <= METER_ID_MAX) || id == METER_ID_SLOW_PATH || id == METER_ID_CONTROLLER;
}

void meter_table_init(struct meter_table *table, struct journal *journal, unsigned n_workers);
struct meter *meter_table_find(const struct meter_table *table, uint32_t id);

enum openflow_error meter_table_add(struct meter_table *table, const struct meter_spec *spec);
enum openflow_error meter_table_modify(struct meter_table *table, const struct meter_spec *spec);

/* No flow may name it. */
void meter_table_remove(struct meter_table *table, struct meter *meter);

struct total meter_total(const struct meter_table *table, const struct meter *meter);
struct total meter_band_total(const struct meter_table *table, const struct meter *meter, unsigned band);
