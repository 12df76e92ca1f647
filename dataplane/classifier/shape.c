#include "classifier/shape.h"

#include <stdlib.h>
#include <string.h>

#include "runtime/memory.h"

static struct hash_set shapes;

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
