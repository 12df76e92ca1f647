/* Rules by the value of some of their bits, at 20 bytes a rule. It lists the rules that share a hash of those
 * bits, so a caller checks each one. */
#pragma once

#include "classifier/rule.h"

#define RULE_INDEX_BYTES_PER_RULE 20

/* Bits of a rule: as a mask that chooses some, or as their values. */
struct rule_bits {
    struct flow_key match;
    uint64_t cookie;
    uint16_t priority;
};

/* With its mask set and the rest zero, it is empty. */
struct rule_index {
    struct rule_bits mask;
    struct rule_index_node *nodes; /* by rule number */
    size_t n_nodes;
    uint32_t *buckets;
    size_t n_buckets;
    size_t room;
    size_t n_hashes;
};

/* Both pass over a rule that does not test all of the mask's `match`. A rule may not change in between. */
void rule_index_add(struct rule_index *index, uint32_t rule);
void rule_index_remove(struct rule_index *index, uint32_t rule);

/* Makes an empty index ready for about this many rules. */
void rule_index_expect(struct rule_index *index, size_t n);
void rule_index_clear(struct rule_index *index);

/* Both return 0 after the last. */
uint32_t rule_index_first(const struct rule_index *index, const struct rule_bits *values);
uint32_t rule_index_next(const struct rule_index *index, uint32_t rule);

/* Whether `mask` chooses every bit that `part` does. */
static inline bool rule_bits_include(const struct rule_bits *mask, const struct rule_bits *part)
{
    return flow_key_has_bits(&mask->match, &part->match) && !(part->cookie & ~mask->cookie) &&
           !(part->priority & ~mask->priority);
}
