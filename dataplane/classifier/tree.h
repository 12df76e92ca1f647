/* A decision tree over any set of masks, as its builder and its reader share it.
 *
 * A key walks from step to step. A cut picks the next step by a few of the key's bits; a test compares the
 * key with one rule. Rules that leave a cut's bits open are not copied below it but form a tree of their
 * own, where every walk through the cut goes on. So one walk meets all the rules that could match. */
#pragma once

#include <endian.h>
#include <stdbool.h>

#include <knit/util.h>

#include "base/flow_key.h"

/* A step is named by its offset in `steps`, with its kind in the low bits. */
#define TREE_END 0
#define TREE_IS_CUT 1U
#define TREE_IS_TEST 2U
#define TREE_KIND (TREE_IS_CUT | TREE_IS_TEST)

/* Bits of one key word, read in host order. */
struct tree_window {
    uint8_t word;
    uint8_t shift;
    uint16_t mask;
};

struct tree_cut {
    struct tree_window window;
    uint32_t top_rank; /* of the rules that any walk from here can meet */
    uint32_t next[];
};

struct tree_test {
    _Atomic uint32_t rule; /* 0 once it has been deleted */
    uint32_t rank;
    uint32_t next[2]; /* by whether the key has matched this rule or a better one */
    struct {
        uint64_t mask;
        uint64_t value;
    } words[];
};

/* The key words that some rule tests. */
struct tree_words {
    unsigned count;
    uint8_t at[KEY_WORDS];
};

/* Copies of rules, as tests that lead nowhere: the builder reads nothing that another thread changes. */
struct tree_source {
    struct tree_words words;
    size_t n_rules;
    uint8_t *tests;
};

/* Where a rule's tests are; there may be several. */
struct tree_place {
    uint32_t rule;
    uint32_t test;
};

struct tree {
    struct tree_words words;
    uint32_t root;
    uint8_t *steps;
    size_t size;
    struct tree_place *places; /* by rising rule number */
    size_t n_places;
    unsigned mean_walk; /* in steps, for keys that lie in the rules */
};

static inline size_t tree_test_size(unsigned n_words)
{
    return sizeof(struct tree_test) + n_words * sizeof(((struct tree_test *)NULL)->words[0]);
}

static inline const struct tree_test *tree_source_rule(const struct tree_source *source, size_t index)
{
    return (const void *)(source->tests + index * tree_test_size(source->words.count));
}

static inline struct tree_cut *tree_cut_at(uint8_t *steps, size_t step)
{
    return (void *)(steps + step - TREE_IS_CUT);
}

static inline struct tree_test *tree_test_at(uint8_t *steps, size_t step)
{
    return (void *)(steps + step - TREE_IS_TEST);
}

static inline unsigned tree_window_of(struct tree_window window, uint64_t word)
{
    return be64toh(word) >> window.shift & window.mask;
}

static ALWAYS_INLINE bool tree_test_matches(const struct tree_test *test, unsigned n_words,
                                            const uint8_t *word_at, const struct flow_key *key)
{
    uint64_t difference = 0;

    for (unsigned i = 0; i < n_words; i++)
        difference |= (key->words[word_at[i]] & test->words[i].mask) ^ test->words[i].value;
    return difference == 0;
}
