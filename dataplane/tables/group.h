/* The group table. Groups may name one another, but never in a loop, and never so deep or so widely
 * that one packet could hold up a forwarding thread: the pipeline relies on that and checks nothing. */
#pragma once

#include <sys/queue.h>

#include "base/rcu.h"
#include "lib/hash_set.h"
#include "tables/counter.h"
#include "tables/group_selection.h"
#include "tables/journal.h"
#include "tables/offload_hooks.h"
#include "tables/parse_need.h"
#include "tables/routine.h"
#include "tables/store_hooks.h"
#include "tables/version.h"

#define GROUP_ID_MAX UINT32_C(0xffffff00)
#define GROUP_ID_ALL UINT32_C(0xfffffffc)
#define GROUP_ID_ANY UINT32_C(0xffffffff)

#define MAX_GROUPS (1 << 20)
#define MAX_BUCKETS 4000       /* so that a group's statistics fit in one reply */
#define MAX_GROUP_ACTIONS 8192 /* in all of a group's buckets, with their parts */
#define MAX_CHAIN_DEPTH 32
#define MAX_CHAIN_WORK (1 << 20) /* buckets that one packet may touch */

/* So that a bucket with extensions fits in one reply. */
#define MAX_EXTENDED_BUCKET_ACTIONS (MAX_ACTIONS / 2)

enum group_type {
    GROUP_ALL,
    GROUP_SELECT,
    GROUP_INDIRECT,
    GROUP_FAST_FAILOVER,
    GROUP_TYPES,
};

/* A bucket as the controller wrote it. */
struct bucket_spec {
    uint16_t weight;
    uint16_t watch_port;
    uint32_t watch_group;
    struct action_list actions;
    uint32_t id;
    bool lacks_weight; /* only in a request to insert it */
    /* No group had that ID when the bucket was added. It must not come to watch one, and still shows the ID.
     */
    bool ignores_watch_group;
};

struct group_spec {
    uint32_t id;
    enum group_type type;
    unsigned n_buckets;
    struct bucket_spec *buckets;
    struct group_selection selection;
};

struct bucket {
    uint16_t watched_port; /* PORT_ANY if none */
    uint16_t weight;
    uint32_t counter; /* its place among the group's */
    struct routine set;
    struct group *watched_group;
    struct bucket_spec spec;
};

struct group_edge {
    LIST_ENTRY(group_edge) siblings;
    struct group *parent;
};

/* Never changed once published: a modification replaces it whole. */
struct group_body {
    enum group_type type;
    unsigned n_buckets;
    uint32_t total_weight;
    uint64_t seed; /* differs between groups and switches, or two selects in a row would choose alike */
    enum parse_depth depth;
    struct group_selection selection;
    size_t counters_per_worker;
    /* In each worker: the packets that no one bucket took, and then each bucket's. */
    struct counter *counters;
    struct group_edge *edges; /* two for each bucket, if any leads to a group or watches one */
    struct bucket buckets[];
};

struct group {
    _Atomic(struct group_body *) bodies[RCU_SNAPSHOTS];
    uint32_t id;

    _Alignas(CACHE_LINE) struct group_body *latest; /* ahead of `bodies` during a transaction */
    struct hash_link link;
    TAILQ_ENTRY(group) siblings;
    uint64_t created_ns;
    struct total earlier; /* counted by bodies that have been replaced */
    size_t n_flows;       /* that send packets here */
    size_t n_senders;     /* buckets that do */
    size_t n_watchers;
    LIST_HEAD(, group_edge) parents; /* the buckets whose chains go on here */
    uint64_t climbed_in;             /* the round of the table's in which its parents were measured */
    struct chain_size {
        uint64_t measured_in; /* the round of the table's that these hold for */
        bool in_progress;
        unsigned depth;
        uint64_t work;
    } chain;
};

struct group_table {
    struct hash_set by_id;
    TAILQ_HEAD(group_list, group) in_order;
    struct journal *journal;
    struct parse_need *parse_need;
    struct version *version;
    struct offload_hooks *offload_hooks; /* or NULL */
    struct store_hooks *store_hooks;     /* or NULL */
    unsigned n_workers;
    uint64_t round;
};

/* What packets see. */
static inline const struct group_body *group_body(const struct group *group)
{
    return RCU_OBSERVE(group->bodies);
}

static inline struct counter *group_body_counters(const struct group_body *body, unsigned worker_id)
{
    return &body->counters[worker_id * body->counters_per_worker];
}

/* False if the buckets are numbered 0, 1, 2 and so on, as they are when nobody gives them IDs. */
static inline bool group_body_has_own_bucket_ids(const struct group_body *body)
{
    for (unsigned i = 0; i < body->n_buckets; i++) {
        if (body->buckets[i].spec.id != i)
            return true;
    }
    return false;
}

void group_table_init(struct group_table *table, struct journal *journal, struct parse_need *parse_need,
                      struct version *version, unsigned n_workers);
struct group *group_table_find(const struct group_table *table, uint32_t id);

/* Points the list's group actions at their groups. */
enum openflow_error group_table_resolve(const struct group_table *table, struct action_list list);

enum openflow_error group_table_add(struct group_table *table, const struct group_spec *spec);
enum openflow_error group_table_modify(struct group_table *table, const struct group_spec *spec);

/* No flow and no other group may name it. */
void group_table_remove(struct group_table *table, struct group *group);

/* No flow may name any group. */
void group_table_clear(struct group_table *table);

/* Visits each group after those that it leads to or watches. */
void group_table_visit(struct group_table *table, void (*visit)(void *context, const struct group *group),
                       void *context);

struct total group_total(const struct group_table *table, const struct group *group);
struct total group_bucket_total(const struct group_table *table, const struct group *group, unsigned bucket);
