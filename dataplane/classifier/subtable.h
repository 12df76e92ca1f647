/* A subtable is one lookup structure, holding some of a table's rules. The control thread changes it in
 * place while forwarding threads read it. No two rules in a table's subtables have the same match. */
#pragma once

#include "classifier/rule.h"

/* The most keys in one lookup. */
#define SUBTABLE_BURST 64

/* In the order in which subtables are offered a new rule. */
enum subtable_kind {
    SUBTABLE_PREFIX,
    SUBTABLE_DIRECT,
    SUBTABLE_EXACT,
    SUBTABLE_MERGED,
    SUBTABLE_TREE,
    SUBTABLE_KINDS,
};

enum subtable_answer {
    SUBTABLE_REFUSED,
    SUBTABLE_TAKEN,
    SUBTABLE_OUTGROWN, /* the rule belongs here, but it takes a larger subtable to hold it */
};

struct subtable;

struct subtable_ops {
    const char *name;
    enum subtable_kind kind;

    /* For each key, the number of the best rule that matches it, or 0. */
    void (*lookup)(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                   uint32_t *found);

    enum subtable_answer (*insert)(struct subtable *subtable, uint32_t rule);

    /* In one step, puts `successor`, which has the same match, in place of `rule`; 0 just removes it.
     * False, with nothing changed, if the rule is not here or the successor cannot be. */
    bool (*replace)(struct subtable *subtable, uint32_t rule, uint32_t successor);

    /* Writes the numbers of all its rules. */
    void (*collect)(const struct subtable *subtable, uint32_t *rules);

    /* An empty subtable, perhaps of another kind, with room for these rules that have outgrown this one. */
    struct subtable *(*create_larger)(const struct subtable *subtable, const uint32_t *rules, size_t n);

    void (*destroy)(void *subtable);
};

struct subtable {
    const struct subtable_ops *ops;
    struct mask *mask; /* what the subtable tests of every key; NULL for a tree */
    unsigned cost;     /* of looking up one key: roughly nanoseconds on a server, but only ratios matter */
    _Atomic uint32_t bottom_rank; /* no rule that a lookup has found ranks lower */
};

/* An empty subtable with room for these rules, one or more of one mask: a direct index if they differ in
 * few bits, else a hash table. */
struct subtable *subtable_for_one_mask(const uint32_t *rules, size_t n);
