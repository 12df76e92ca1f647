/* A path: the rules that a packet matched from table 0 on, and what they did. Each rule on it is still
 * counted for every packet. Where all the actions fold into one routine, that shortcut is run; otherwise the
 * rules' own programs are, so that meters, groups and packet-ins behave as they would without a path. A path
 * from the translator has operations in place of programs: see path_sketch.h. */
#pragma once

#include "tables/counter.h"
#include "tables/flow_entry.h"
#include "tables/learn_memo.h"

#define PATH_MAX_HOPS 254

/* A hop whose program has to run: it is the last, or does more than lead on. */
struct path_stop {
    const struct program *program; /* NULL for a miss */
    uint64_t metadata;             /* as the packet comes to it */
    uint32_t rule;
    uint8_t table;
    uint8_t hop;         /* its place among them */
    uint8_t n_then_sure; /* the hops that a packet is sure to make once it has survived this one */
    bool is_last;
};

struct path_shortcut {
    struct steps steps;             /* they end in an output, and no TTL runs out on the way */
    struct counter *bucket_counter; /* NULL unless it leads through a group */
};

/* What a packet must pass to take a translated path. */
struct path_guards {
    _Alignas(uint64_t) uint32_t min_size;
    uint32_t max_size;
    uint32_t n_lessons; /* whose notes follow, and must be fresh */
};

struct table_set {
    uint64_t bits[howmany(N_TABLES, 64)];
};

static inline void table_set_add(struct table_set *set, unsigned table)
{
    set->bits[table / 64] |= UINT64_C(1) << table % 64;
}

static inline bool table_set_has(const struct table_set *set, unsigned table)
{
    return set->bits[table / 64] >> table % 64 & 1;
}

/* The hops are followed by any guards, and then by the shortcut, the stops or the operations. */
struct path {
    uint8_t n_sure;    /* the hops that every packet makes */
    uint8_t itinerary; /* the same for paths whose sure hops are in the same tables */
    bool has_shortcut : 1;
    bool has_guards : 1;
    uint8_t end_of_hops; /* and of the guards, in words of eight bytes */
    uint32_t hops[];
};

static inline uint32_t path_hop(uint32_t rule, uint8_t table)
{
    return rule << 8 | table;
}

static inline uint32_t path_hop_rule(uint32_t hop)
{
    return hop >> 8;
}

static inline uint8_t path_hop_table(uint32_t hop)
{
    return (uint8_t)hop;
}

static inline void *path_after_hops(const struct path *path)
{
    return (uint64_t *)path + path->end_of_hops;
}

static inline struct path_guards *path_guards(const struct path *path)
{
    return (void *)((uint64_t *)path +
                    howmany(sizeof *path + path->n_sure * sizeof path->hops[0], sizeof(uint64_t)));
}

static inline struct lesson_note *path_lessons(const struct path *path)
{
    return (void *)(path_guards(path) + 1);
}
