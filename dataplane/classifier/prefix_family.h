/* Rules that a longest-prefix lookup can serve: they agree in everything but a prefix of one IP
 * address, and a longer prefix never has the lower priority. Of IPv6 addresses the first 64 bits count. */
#pragma once

#include "classifier/rule.h"

#define PREFIX_MAX_LENGTH 64

struct prefix_family {
    unsigned word;  /* of the key */
    unsigned shift; /* brings the address to the top of the word */
    uint64_t address_mask;
    struct match rest;
    uint32_t lowest_rank[PREFIX_MAX_LENGTH + 1]; /* by length; 0 if there has been no such rule */
    uint32_t highest_rank[PREFIX_MAX_LENGTH + 1];
};

struct prefix {
    uint64_t address; /* host order, from the top bit down */
    unsigned length;
};

/* Looks at a sample of the rules for a family that is worth a trie. */
bool prefix_family_find(struct prefix_family *family, const uint32_t *rules, size_t n);

/* False if the rule's match is not one of the family's. */
bool prefix_family_prefix_of(const struct prefix_family *family, const struct rule *rule,
                             struct prefix *prefix);

/* Records that a prefix of this length has this rank, unless that would break the order. */
bool prefix_family_admit(struct prefix_family *family, unsigned length, uint32_t rank);
