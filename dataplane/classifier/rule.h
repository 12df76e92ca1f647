/* What forwarding threads read of a flow entry: one cache line, unless it tests over five key words. */
#pragma once

#include "base/match.h"
#include "classifier/arena.h"
#include "classifier/mask.h"

/* Rule numbers are below this. Rule 0 stands for none: it has rank 0, below every real rule. */
#define RULE_NUMBERS (UINT32_C(1) << 23)

struct rule {
    struct mask *mask;
    _Atomic uint64_t cookie;
    uint32_t rank;     /* the priority plus one */
    uint64_t values[]; /* one for each of the mask's words */
};

_Static_assert(sizeof(struct rule) + sizeof(struct flow_key) <= (size_t)ARENA_MAX_RUN * CACHE_LINE,
               "a rule that tests every word fits the arena's longest run");

extern struct arena rule_arena;

/* The owners', by rule number; one may be swapped while its rule is in force. They lie together because a
 * trie or a tree finds a rule without reading it. */
extern _Atomic(void *) *rule_payloads;

static inline struct rule *rule_at(uint32_t number)
{
    return arena_at(&rule_arena, number);
}

/* NULL for rule 0. */
static inline void *rule_payload(uint32_t number)
{
    return number ? OBSERVE(&rule_payloads[number]) : NULL;
}

static inline uint16_t rule_priority(const struct rule *rule)
{
    return (uint16_t)(rule->rank - 1);
}

static inline bool rule_matches(const struct rule *rule, const struct flow_key *key)
{
    return mask_matches(rule->mask, rule->mask->n_words, rule->values, key);
}

/* Opens the arena, for a caller that will add arrays of that many bytes for each rule number. */
void rule_prepare(size_t array_bytes);

/* Returns the rule's number, or 0 if there is no room for another. */
uint32_t rule_create(const struct match *match, uint16_t priority);

/* Only once no reader can reach the rule. */
void rule_destroy(uint32_t number);

void rule_get_value(const struct rule *rule, struct flow_key *value);
void rule_get_match(const struct rule *rule, struct match *match);
