/* A mask, shared by all the rules that use it, and reduced to the words that it tests. */
#pragma once

#include <stdbool.h>

#include "base/flow_key.h"
#include "lib/hash_set.h"

struct mask {
    uint8_t n_words;
    uint8_t word_at[KEY_WORDS];
    uint64_t word_mask[KEY_WORDS];

    /* For the control thread. */
    struct flow_key bits;
    unsigned n_bits;
    size_t references;
    size_t tally; /* scratch for planning a layout */
    struct hash_link link;
};

/* Equal bits give the same mask, so masks compare by address. Returns a new reference. */
struct mask *mask_intern(const struct flow_key *bits);

/* NULL if no rule tests just these bits. Takes no reference. */
struct mask *mask_find(const struct flow_key *bits);

struct mask *mask_hold(struct mask *mask);

/* Only once no reader can reach the mask through this reference. */
void mask_release(struct mask *mask);

/* For any thread: the bits that some mask tests. A new mask is included before it is returned. */
void mask_read_union(struct flow_key *bits);

/* Whether some mask tests all these bits, and more. */
bool mask_any_exceeds(const struct flow_key *bits);

/* Whether `mask` tests every bit that `other` tests. */
bool mask_includes(const struct mask *mask, const struct mask *other);

/* In the two functions below `n_words` is the mask's own: callers pass a constant to unroll the loop. */

static ALWAYS_INLINE uint64_t mask_hash(const struct mask *mask, unsigned n_words, uint64_t hash,
                                        const struct flow_key *key)
{
    for (unsigned i = 0; i < n_words; i++)
        hash = hash_mix(hash, key->words[mask->word_at[i]] & mask->word_mask[i]);
    return hash;
}

/* `values` has one entry for each of the mask's words. */
static ALWAYS_INLINE bool mask_matches(const struct mask *mask, unsigned n_words, const uint64_t *values,
                                       const struct flow_key *key)
{
    uint64_t difference = 0;

    for (unsigned i = 0; i < n_words; i++)
        difference |= (key->words[mask->word_at[i]] & mask->word_mask[i]) ^ values[i];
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
