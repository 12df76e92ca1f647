#include "lib/hash_set.h"

#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"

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
    return &set->buckets[hash_bucket_index(hash, set->n_buckets, set->room)];
}

static void push(struct hash_set *set, struct hash_link *link)
{
    struct hash_link **bucket = bucket_of(set, link->hash);

    link->next = *bucket;
    *bucket = link;
}

static void push_all(struct hash_set *set, struct hash_link *chain)
{
    for (struct hash_link *next; chain; chain = next) {
        next = chain->next;
        push(set, chain);
    }
}

static void set_room(struct hash_set *set, size_t room)
{
    set->buckets = memory_resize(set->buckets, room * sizeof(struct hash_link *));
    set->room = room;
}

static void split_bucket(struct hash_set *set)
{
    struct hash_link **old;
    struct hash_link *chain;

    if (set->n_buckets == set->room)
        set_room(set, 2 * set->room);
    old = &set->buckets[set->n_buckets - set->room / 2];
    chain = *old;
    *old = set->buckets[set->n_buckets++] = NULL;
    push_all(set, chain);
    __builtin_prefetch(old[1]);
}

static void merge_bucket(struct hash_set *set)
{
    struct hash_link *chain = set->buckets[--set->n_buckets];

    if (set->n_buckets == set->room / 2)
        set_room(set, set->n_buckets);
    push_all(set, chain);
}

void hash_set_insert(struct hash_set *set, struct hash_link *link, uint64_t hash)
{
    if (set->count == 0) {
        set->buckets = memory_zeroed(MIN_BUCKETS * sizeof(struct hash_link *));
        set->n_buckets = set->room = MIN_BUCKETS;
    }
    if (set->count == set->n_buckets)
        split_bucket(set);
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
    while (set->n_buckets > MIN_BUCKETS && set->count < set->n_buckets / 16)
        merge_bucket(set);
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
    for (size_t i = after ? bucket_of(set, after->hash) - set->buckets + 1 : 0; i < set->n_buckets; i++) {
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
