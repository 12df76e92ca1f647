#include "classifier/mask.h"

#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"

static struct hash_set masks;
static uint32_t testers[KEY_WORDS][64]; /* how many masks test each bit */
static _Alignas(CACHE_LINE) _Atomic uint64_t tested[KEY_WORDS];

static void count_as_tester(const struct mask *mask, int change)
{
    for (unsigned i = 0; i < mask->n_words; i++) {
        unsigned word = mask->word_at[i];
        uint64_t bits = tested[word] | mask->word_mask[i];

        for (uint64_t left = mask->word_mask[i]; left; left &= left - 1) {
            if ((testers[word][__builtin_ctzll(left)] += change) == 0)
                bits &= ~(left & -left);
        }
        PUBLISH(&tested[word], bits);
    }
}

void mask_read_union(struct flow_key *bits)
{
    for (unsigned i = 0; i < KEY_WORDS; i++)
        bits->words[i] = OBSERVE(&tested[i]);
}

static uint64_t hash_mask(const struct flow_key *mask)
{
    uint64_t hash = hash_seed;

    /* Most words are zero. */
    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if (mask->words[i])
            hash = hash_mix(hash + i, mask->words[i]);
    }
    return hash_mix(hash, 0);
}

struct mask *mask_find(const struct flow_key *bits)
{
    uint64_t hash = hash_mask(bits);

    HASH_SET_FOREACH_WITH_HASH (link, &masks, hash) {
        struct mask *mask = CONTAINER_OF(link, struct mask, link);

        if (memcmp(mask->bits.words, bits->words, sizeof bits->words) == 0)
            return mask;
    }
    return NULL;
}

struct mask *mask_intern(const struct flow_key *bits)
{
    struct mask *mask = mask_find(bits);

    if (mask)
        return mask_hold(mask);
    mask = memory_aligned(sizeof *mask);
    mask->bits = *bits;
    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if (bits->words[i]) {
            mask->word_at[mask->n_words] = i;
            mask->word_mask[mask->n_words++] = bits->words[i];
            mask->n_bits += __builtin_popcountll(bits->words[i]);
        }
    }
    count_as_tester(mask, 1);
    hash_set_insert(&masks, &mask->link, hash_mask(bits));
    return mask_hold(mask);
}

struct mask *mask_hold(struct mask *mask)
{
    mask->references++;
    return mask;
}

void mask_release(struct mask *mask)
{
    if (--mask->references > 0)
        return;
    count_as_tester(mask, -1);
    hash_set_remove(&masks, &mask->link);
    free(mask);
}

bool mask_includes(const struct mask *mask, const struct mask *other)
{
    for (unsigned i = 0; i < other->n_words; i++) {
        if (other->word_mask[i] & ~mask->bits.words[other->word_at[i]])
            return false;
    }
    return true;
}

bool mask_any_exceeds(const struct flow_key *bits)
{
    HASH_SET_FOREACH (link, &masks) {
        const struct mask *mask = CONTAINER_OF(link, struct mask, link);

        if (flow_key_has_bits(&mask->bits, bits) && !flow_key_has_bits(bits, &mask->bits))
            return true;
    }
    return false;
}
