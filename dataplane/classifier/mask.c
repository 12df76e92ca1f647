#include "classifier/mask.h"

#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"

static struct hash_set shapes;
static uint32_t testers[KEY_WORDS][64]; /* how many shapes test each bit */
static _Alignas(CACHE_LINE) _Atomic uint64_t tested[KEY_WORDS];

static void count_as_tester(const struct shape *shape, int change)
{
    for (unsigned i = 0; i < shape->n_words; i++) {
        unsigned word = shape->word_at[i];
        uint64_t bits = tested[word] | shape->word_mask[i];

        for (uint64_t left = shape->word_mask[i]; left; left &= left - 1) {
            if ((testers[word][__builtin_ctzll(left)] += change) == 0)
                bits &= ~(left & -left);
        }
        PUBLISH(&tested[word], bits);
    }
}

void shape_read_union(struct flow_key *mask)
{
    for (unsigned i = 0; i < KEY_WORDS; i++)
        mask->words[i] = OBSERVE(&tested[i]);
}

static uint64_t hash_mask(const struct flow_key *mask)
{
    return hash_bytes(hash_seed, mask, sizeof *mask);
}

struct shape *shape_find(const struct flow_key *mask)
{
    uint64_t hash = hash_mask(mask);

    HASH_SET_FOREACH_WITH_HASH (link, &shapes, hash) {
        struct shape *shape = CONTAINER_OF(link, struct shape, link);

        if (memcmp(shape->mask.words, mask->words, sizeof mask->words) == 0)
            return shape;
    }
    return NULL;
}

struct shape *shape_intern(const struct flow_key *mask)
{
    struct shape *shape = shape_find(mask);

    if (shape)
        return shape_hold(shape);
    shape = memory_aligned(sizeof *shape);
    shape->mask = *mask;
    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if (mask->words[i]) {
            shape->word_at[shape->n_words] = i;
            shape->word_mask[shape->n_words++] = mask->words[i];
            shape->n_bits += __builtin_popcountll(mask->words[i]);
        }
    }
    count_as_tester(shape, 1);
    hash_set_insert(&shapes, &shape->link, hash_mask(mask));
    return shape_hold(shape);
}

struct shape *shape_hold(struct shape *shape)
{
    shape->references++;
    return shape;
}

void shape_release(struct shape *shape)
{
    if (--shape->references > 0)
        return;
    count_as_tester(shape, -1);
    hash_set_remove(&shapes, &shape->link);
    free(shape);
}

bool shape_includes(const struct shape *shape, const struct shape *part)
{
    for (unsigned i = 0; i < part->n_words; i++) {
        if (part->word_mask[i] & ~shape->mask.words[part->word_at[i]])
            return false;
    }
    return true;
}

bool shape_any_exceeds(const struct flow_key *mask)
{
    HASH_SET_FOREACH (link, &shapes) {
        const struct shape *shape = CONTAINER_OF(link, struct shape, link);

        if (flow_key_has_bits(&shape->mask, mask) && !flow_key_has_bits(mask, &shape->mask))
            return true;
    }
    return false;
}
