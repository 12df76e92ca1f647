/* The keys of the path cache: of a packet's flow key, the first word and the bits that some rule tests,
 * packed into few words. AVX-512 and portable code give the same words, with different hashes. */
#pragma once

#include "pipeline/packet.h"

#define PATH_SELECTIONS 8

struct path_selector {
    bool is_wide; /* only if path_key_can_be_wide() */
    struct flow_key tested;
    size_t n_made;
    /* The words that count, for the latest kinds of packet. */
    struct path_selection {
        uint64_t kind;
        unsigned n_words;
        uint64_t word_at[KEY_ARRIVAL_WORDS];
        uint64_t word_mask[KEY_ARRIVAL_WORDS];
    } selections[PATH_SELECTIONS];
};

struct path_keys {
    _Alignas(CACHE_LINE) uint64_t words[BURST][roundup(KEY_ARRIVAL_WORDS, CACHE_LINE / sizeof(uint64_t))];
    uint64_t hashes[BURST];
    uint8_t n_words[BURST];
    unsigned shortest;
    unsigned longest;
};

bool path_key_can_be_wide(void);

void path_selector_reset(struct path_selector *selector, const struct flow_key *tested);

/* The packets are fresh from the parser. */
void path_keys_gather(struct path_keys *keys, struct path_selector *selector, const struct packet *packets,
                      size_t n);

/* Moves each entry's pointer past the key that it starts with, or makes it NULL if that is another key.
 * Entries start a cache line, and may be read for KEY_ARRIVAL_WORDS words. */
void path_keys_compare(const struct path_keys *keys, const struct path_selector *selector,
                       const uint64_t **entries, size_t n);
