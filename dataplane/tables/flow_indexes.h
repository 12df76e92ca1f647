/* The ways to flows other than their tables' lists. Flows are always indexed by their instructions and by
 * their cookie, unless that is 0. An index by other bits is built when a request first needs it, and dropped
 * once its upkeep since the last use has cost as much as building it again would. */
#pragma once

#include "tables/rule_index.h"

#define MAX_REQUESTED_INDEXES 3

/* Fewer flows than this are searched one by one. */
#define MIN_FLOWS_FOR_INDEX 256

struct flow;

struct requested_index {
    bool is_built;
    uint64_t used_at; /* in `clock` */
    struct rule_index rules;
};

struct flow_indexes {
    struct flow **by_rule; /* NULL where the number is no listed flow's */
    size_t room;
    size_t n_flows;
    struct rule_index by_cookie;
    struct requested_index requested[MAX_REQUESTED_INDEXES];
    uint64_t clock; /* counts changes and uses */
    unsigned n_misses;
};

void flow_indexes_init(struct flow_indexes *indexes);

/* The flow has instructions, and neither they nor its cookie may change in between. */
void flow_indexes_add(struct flow_indexes *indexes, struct flow *flow);
void flow_indexes_remove(struct flow_indexes *indexes, struct flow *flow);

/* The index for just this mask, which it builds if need be. NULL if there is no room for it now. */
const struct rule_index *flow_indexes_request(struct flow_indexes *indexes, const struct rule_bits *mask);

static inline void flow_indexes_note_use(struct flow_indexes *indexes, struct requested_index *index)
{
    index->used_at = ++indexes->clock;
}
