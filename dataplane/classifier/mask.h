/* A mask, shared by all the rules that use it, and reduced to the words that it tests. */
#pragma once

#include <stdbool.h>

#include "base/flow_key.h"
#include "lib/hash_set.h"

struct shape {
    uint8_t n_words;
    uint8_t word_at[KEY_WORDS];
    uint64_t word_mask[KEY_WORDS];

    /* For the control thread. */
    struct flow_key mask;
    unsigned n_bits;
    size_t references;
    size_t tally; /* scratch for planning a layout */
    struct hash_link link;
};

/* Equal masks give the same shape, so shapes compare by address. Returns a new reference. */
struct shape *shape_intern(const struct flow_key *mask);

/* NULL if nothing uses the mask. Takes no reference. */
struct shape *shape_find(const struct flow_key *mask);

struct shape *shape_hold(struct shape *shape);

/* Only once no reader can reach the shape through this reference. */
void shape_release(struct shape *shape);

/* For any thread: the bits that some shape tests. A new shape is included before it is returned. */
void shape_read_union(struct flow_key *mask);

/* Whether some shape tests every bit of the mask, and more. */
bool shape_any_exceeds(const struct flow_key *mask);

/* Whether `shape` tests every bit that `part` tests. */
bool shape_includes(const struct shape *shape, const struct shape *part);

/* In the two functions below `n_words` is the shape's own: callers pass a constant to unroll the loop. */

static ALWAYS_INLINE uint64_t shape_hash(const struct shape *shape, unsigned n_words, uint64_t hash,
                                         const struct flow_key *key)
{
    for (unsigned i = 0; i < n_words; i++)
        hash = hash_mix(hash, key->words[shape->word_at[i]] & shape->word_mask[i]);
    return hash;
}

/* `values` has one entry for each of the shape's words. */
static ALWAYS_INLINE bool shape_matches(const struct shape *shape, unsigned n_words, const uint64_t *values,
                                        const struct flow_key *key)
{
    uint64_t difference = 0;

    for (unsigned i = 0; i < n_words; i++)
        difference |= (key->words[shape->word_at[i]] & shape->word_mask[i]) ^ values[i];
    return difference == 0;
}

/* Calls function(n_words, ...) with the common word counts as constants. */
#define WORDS_SPECIALISE(n_words, function, ...) \
    switch (n_words) {                           \
    case 0:                                      \
        function(0, __VA_ARGS__);                \
        break;                                   \
    case 1:                                      \
        function(1, __VA_ARGS__);                \
        break;                                   \
    case 2:                                      \
        function(2, __VA_ARGS__);                \
        break;                                   \
    case 3:                                      \
        function(3, __VA_ARGS__);                \
        break;                                   \
    case 4:                                      \
        function(4, __VA_ARGS__);                \
        break;                                   \
    case 5:                                      \
        function(5, __VA_ARGS__);                \
        break;                                   \
    case 6:                                      \
        function(6, __VA_ARGS__);                \
        break;                                   \
    default:                                     \
        function(n_words, __VA_ARGS__);          \
    }
