/* An intrusive chained hash set for one thread. A member pays 16 bytes, where uthash takes 56 and
 * rte_hash cannot grow; there is a member for each of a million rules. It grows and shrinks by a bucket at
 * a time (linear hashing, Litwin 1980), so no call takes long. All zeros is an empty set. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include <knit/util.h>

struct hash_link {
    struct hash_link *next;
    uint64_t hash;
};

struct hash_set {
    struct hash_link **buckets;
    size_t n_buckets;
    size_t room; /* a power of two, under twice `n_buckets` */
    size_t count;
};

/* Random for each process, so that peers cannot choose keys that collide. */
extern uint64_t hash_seed;

/* The bucket of a hash, in a table that grows in this way. */
static inline size_t hash_bucket_index(uint64_t hash, size_t n_buckets, size_t room)
{
    size_t index = hash & (room - 1);

    return index < n_buckets ? index : index - room / 2;
}

#define HASH_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)

/* The same as the next, for CPUs that have no 128-bit product. */
static inline uint64_t hash_mix_narrowly(uint64_t hash, uint64_t word)
{
    uint64_t low = (uint32_t)(hash ^ word);
    uint64_t high = (hash ^ word) >> 32;
    uint64_t middle = high * (uint32_t)HASH_MULTIPLIER + (low * (uint32_t)HASH_MULTIPLIER >> 32);
    uint64_t carry = (low * (HASH_MULTIPLIER >> 32) + (uint32_t)middle) >> 32;

    return (hash ^ word) * HASH_MULTIPLIER ^ (high * (HASH_MULTIPLIER >> 32) + (middle >> 32) + carry);
}

static inline uint64_t hash_mix(uint64_t hash, uint64_t word)
{
#ifdef __SIZEOF_INT128__
    unsigned __int128 product = (unsigned __int128)(hash ^ word) * HASH_MULTIPLIER;

    return (uint64_t)product ^ (uint64_t)(product >> 64);
#else
    return hash_mix_narrowly(hash, word);
#endif
}

uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t size);

void hash_set_insert(struct hash_set *set, struct hash_link *link, uint64_t hash);
void hash_set_remove(struct hash_set *set, struct hash_link *link);

/* Forgets the members without touching them. */
void hash_set_clear(struct hash_set *set);

/* The member that follows `after`, or the first if that is NULL. */
struct hash_link *hash_set_next(const struct hash_set *set, const struct hash_link *after);
struct hash_link *hash_set_next_with_hash(const struct hash_set *set, const struct hash_link *after,
                                          uint64_t hash);

#define HASH_SET_FOREACH(link, set) \
    for (struct hash_link * (link) = hash_set_next(set, NULL); (link); (link) = hash_set_next(set, link))

#define HASH_SET_FOREACH_WITH_HASH(link, set, hash)                                    \
    for (struct hash_link * (link) = hash_set_next_with_hash(set, NULL, hash); (link); \
         (link) = hash_set_next_with_hash(set, link, hash))
