#include "runtime/hash_set.h"

#include <stdlib.h>
#include <string.h>

#include "runtime/memory.h"

#define MIN_BUCKETS 8

uint64_t hash_seed;

__attribute__((constructor)) static void choose_seed(void)
{
    arc4random_buf(&hash_seed, sizeof hash_seed);
}

uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t size)
{
    const uint8_t *at = bytes;
    uint64_t word;

    for (; size >= sizeof word; at += sizeof word, size -= sizeof word) {
        memcpy(&word, at, sizeof word);
        hash = hash_mix(hash, word);
    }
    for (word = 0; size > 0; size--)
        word = word << 8 | *at++;
    return hash_mix(hash, word);
}

static struct hash_link **bucket_of(const struct hash_set *set, uint64_t hash)
{
    return &set->buckets[hash & (set->n_buckets - 1)];
}

static void push(struct hash_set *set, struct hash_link *link)
{
    struct hash_link **bucket = bucket_of(set, link->hash);

    link->next = *bucket;
    *bucket = link;
}

static void resize(struct hash_set *set, size_t n_buckets)
{
    struct hash_set old = *set;

    set->buckets = memory_zeroed(n_buckets * sizeof(struct hash_link *));
    set->n_buckets = n_buckets;
    for (size_t i = 0; i < old.n_buckets; i++) {
        for (struct hash_link *link = old.buckets[i], *next; link; link = next) {
            next = link->next;
            push(set, link);
        }
    }
    free(old.buckets);
}

void hash_set_insert(struct hash_set *set, struct hash_link *link, uint64_t hash)
{
    if (set->count == set->n_buckets)
        resize(set, MAX(MIN_BUCKETS, 2 * set->n_buckets));
    link->hash = hash;
    push(set, link);
    set->count++;
}

void hash_set_remove(struct hash_set *set, struct hash_link *link)
{
    struct hash_link **place = bucket_of(set, link->hash);

    while (*place != link)
        place = &(*place)->next;
    *place = link->next;
    if (--set->count == 0)
        hash_set_clear(set);
    else if (set->n_buckets > MIN_BUCKETS && set->count < set->n_buckets / 16)
        resize(set, set->n_buckets / 2);
}

void hash_set_clear(struct hash_set *set)
{
    free(set->buckets);
    *set = (struct hash_set){0};
}

struct hash_link *hash_set_next(const struct hash_set *set, const struct hash_link *after)
{
    if (after && after->next)
        return after->next;
    for (size_t i = after ? (after->hash & (set->n_buckets - 1)) + 1 : 0; i < set->n_buckets; i++) {
        if (set->buckets[i])
            return set->buckets[i];
    }
    return NULL;
}

struct hash_link *hash_set_next_with_hash(const struct hash_set *set, const struct hash_link *after,
                                          uint64_t hash)
{
    struct hash_link *link;

    if (set->count == 0)
        return NULL;
    link = after ? after->next : *bucket_of(set, hash);
    while (link && link->hash != hash)
        link = link->next;
    return link;
}
