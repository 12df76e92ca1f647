/* A part is one lookup structure, holding some of a table's rules. The control thread changes it in
 * place while forwarding threads read it. No two rules in a table's parts have the same match. */
#pragma once

#include "classifier/rule.h"

/* The most keys in one lookup. */
#define PART_BURST 64

/* In the order in which parts are offered a new rule. */
enum part_kind {
    PART_PREFIX,
    PART_DIRECT,
    PART_EXACT,
    PART_MERGED,
    PART_TREE,
    PART_KINDS,
};

enum part_answer {
    PART_REFUSED,
    PART_TAKEN,
    PART_OUTGROWN, /* the rule belongs here, but it takes a larger part to hold it */
};

struct part;

struct part_ops {
    const char *name;
    enum part_kind kind;

    /* For each key, the number of the best rule that matches it, or 0. */
    void (*lookup)(const struct part *part, const struct flow_key *const *keys, unsigned n, uint32_t *found);

    enum part_answer (*insert)(struct part *part, uint32_t rule);

    /* In one step, puts `successor`, which has the same match, in place of `rule`; 0 just removes it.
     * False, with nothing changed, if the rule is not here or the successor cannot be. */
    bool (*replace)(struct part *part, uint32_t rule, uint32_t successor);

    /* Writes the numbers of all its rules. */
    void (*collect)(const struct part *part, uint32_t *rules);

    /* An empty part, perhaps of another kind, with room for these rules that have outgrown this one. */
    struct part *(*create_larger)(const struct part *part, const uint32_t *rules, size_t n);

    void (*destroy)(void *part);
};

struct part {
    const struct part_ops *ops;
    struct shape *shape; /* what the part tests of every key; NULL for a tree */
    unsigned cost;       /* of looking up one key: roughly nanoseconds on a server, but only ratios matter */
    _Atomic uint32_t bottom_rank; /* no rule that a lookup has found ranks lower */
};

/* An empty part with room for these rules, one or more of one shape: a direct index if they differ in
 * few bits, else a hash table. */
struct part *part_for_one_shape(const uint32_t *rules, size_t n);
