/* An entry is whole cache lines: a key, and then its path. The index has buckets of eight slots, each a tag
 * from the hash above the number of an entry's first line. Both take only the room that the flows need. */
#include "pipeline/path_cache.h"

#include <rte_vect.h>
#include <sys/mman.h>

#include "lib/memory.h"
#include "pipeline/path_draft.h"
#include "pipeline/path_key.h"

#define LINE_BITS 19
#define N_LINES (1U << LINE_BITS)
#define NEAR_LINES 8192
#define WAYS 8
#define FEWEST_BUCKETS 1024
#define MOST_BUCKETS 131072
#define ENTRIES_PER_BUCKET 2 /* with more, buckets would overflow and flows keep pushing each other out */
#define MAX_ENTRY_LINES howmany(sizeof(struct flow_key) + sizeof(struct path_draft), CACHE_LINE)
#define MAX_ITINERARIES 256

struct itinerary {
    uint64_t tables[howmany(N_TABLES, 64)]; /* a bit for each */
};

struct path_cache {
    const struct port_map *ports;
    unsigned worker_id;
    uint64_t version;
    uint32_t last_bucket; /* also the index mask */
    uint32_t n_lines;
    uint32_t n_entries;
    uint64_t total_cost; /* of the entries' lookups */
    uint64_t drafted;    /* a bit for each packet of the burst */
    unsigned n_itineraries;
    struct itinerary itineraries[MAX_ITINERARIES];
    struct path_selector selector;
    struct path_keys keys;
    struct path_draft drafts[BURST];
    _Alignas(CACHE_LINE) uint32_t index[MOST_BUCKETS][WAYS];
    uint64_t lines[N_LINES][CACHE_LINE / sizeof(uint64_t)]; /* the first stays zero, and matches no key */
};

_Static_assert(BURST <= 64, "`drafted` has a bit for each packet");

struct path_cache *path_cache_create(const struct port_map *ports, unsigned worker_id)
{
    struct path_cache *cache = memory_reserve(sizeof *cache);

    cache->ports = ports;
    cache->worker_id = worker_id;
    cache->last_bucket = FEWEST_BUCKETS - 1;
    cache->selector.is_wide = path_key_can_be_wide() && rte_vect_get_max_simd_bitwidth() >= RTE_VECT_SIMD_512;
    return cache;
}

void path_cache_destroy(struct path_cache *cache)
{
    munmap(cache, sizeof *cache);
}

void path_cache_claim_memory(struct path_cache *cache)
{
    madvise(cache, sizeof *cache, MADV_POPULATE_WRITE);
}

static void restart(struct path_cache *cache, uint32_t n_buckets)
{
    if (cache->n_entries > 0)
        memset(cache->index, 0, (cache->last_bucket + 1) * sizeof cache->index[0]);
    cache->last_bucket = n_buckets - 1;
    cache->total_cost = cache->n_lines = cache->n_entries = cache->n_itineraries = 0;
}

/* As many flows are likely to come back. */
void path_cache_clear(struct path_cache *cache)
{
    restart(cache, MAX(FEWEST_BUCKETS, rte_align32pow2(cache->n_entries / ENTRIES_PER_BUCKET)));
}

void path_cache_check_version(struct path_cache *cache, uint64_t version)
{
    if (LIKELY(version == cache->version))
        return;
    cache->version = version;
    path_cache_clear(cache);
    path_selector_reset(&cache->selector);
}

unsigned path_cache_mean_saving(const struct path_cache *cache)
{
    return cache->total_cost / MAX(1, cache->n_entries);
}

bool path_cache_is_far(const struct path_cache *cache)
{
    return cache->n_lines > NEAR_LINES;
}

static inline uint32_t tag_of(uint64_t hash)
{
    return ((uint32_t)(hash >> 32) | 1U << 31) & ~(N_LINES - 1);
}

/* The first line of the entry that has the hash's tag, or 0. */
static ALWAYS_INLINE uint32_t find_line(const uint32_t *bucket, uint64_t hash)
{
    const uint32_t tag = tag_of(hash);
    uint32_t least = UINT32_MAX;

#pragma GCC unroll 1 /* unrolled, it is not vectorised */
    for (unsigned way = 0; way < WAYS; way++)
        least = MIN(least, bucket[way] ^ tag);
    return least < N_LINES ? least : 0;
}

/* In passes, each prefetching for the next. */
void path_cache_find(struct path_cache *cache, const struct packet *packets, unsigned n,
                     const struct path **paths)
{
    const size_t second_line = cache->n_lines > cache->n_entries ? CACHE_LINE : 0;
    const bool index_is_large = cache->last_bucket >= FEWEST_BUCKETS;
    const size_t last_bucket = cache->last_bucket;
    const uint64_t *hashes = cache->keys.hashes;
    const uint64_t *entries[BURST];

    path_keys_gather(&cache->keys, &cache->selector, packets, n);
    for (size_t i = 0; index_is_large && i < n; i++)
        __builtin_prefetch(cache->index[hashes[i] & last_bucket]);
    for (size_t i = 0; i < n; i++) {
        entries[i] = cache->lines[find_line(cache->index[hashes[i] & last_bucket], hashes[i])];
        __builtin_prefetch(entries[i]);
        __builtin_prefetch((const uint8_t *)entries[i] + second_line);
    }
    path_keys_compare(&cache->keys, &cache->selector, entries, n);
    for (size_t i = 0; i < n; i++)
        paths[i] = (const void *)entries[i];
}

/* Apart from the actions, so that the cache misses of many packets overlap. */
void path_cache_count(const struct path_cache *cache, const struct packet *packets,
                      const struct path *const *paths, unsigned n, struct table_counters *counters)
{
    struct counter *by_rule = counters->by_rule;
    uint8_t uses[MAX_ITINERARIES] = {0};

    for (size_t i = 0; i < n; i++) {
        if (LIKELY(paths[i]))
            __builtin_prefetch(&by_rule[path_hop_rule(paths[i]->hops[paths[i]->n_sure - 1])], 1);
    }
    for (size_t i = 0; i < n; i++) {
        const struct path *path = paths[i];
        const uint32_t length = packets[i].length;

        if (UNLIKELY(!path))
            continue;
        uses[path->itinerary]++;
        for (const uint32_t *hop = path->hops + path->n_sure; hop-- > path->hops;)
            counter_add(&by_rule[path_hop_rule(*hop)], 1, length);
    }
    for (size_t i = 0; i < cache->n_itineraries; i++) {
        for (size_t word = 0; uses[i] > 0 && word < ARRAY_SIZE(cache->itineraries[i].tables); word++) {
            for (uint64_t left = cache->itineraries[i].tables[word]; left; left &= left - 1)
                count_add(&counters->by_table[64 * word + __builtin_ctzll(left)].lookups, uses[i]);
        }
    }
}

void path_cache_start_draft(struct path_cache *cache, unsigned index, const struct packet *packet)
{
    cache->drafted |= UINT64_C(1) << index;
    path_draft_start(&cache->drafts[index], packet->key.headers, cache->selector.tested.ip_tos);
}

void path_cache_note_hop(struct path_cache *cache, unsigned index, struct path_stop hop, unsigned cost)
{
    if (cache->drafted >> index & 1)
        path_draft_add(&cache->drafts[index], hop, cost);
}

static unsigned intern_itinerary(struct path_cache *cache, const struct path *path)
{
    struct itinerary *wanted = &cache->itineraries[cache->n_itineraries];
    unsigned at = 0;

    *wanted = (struct itinerary){0};
    for (unsigned i = 0; i < path->n_sure; i++) {
        unsigned table = path_hop_table(path->hops[i]);

        wanted->tables[table / 64] |= UINT64_C(1) << table % 64;
    }
    while (memcmp(&cache->itineraries[at], wanted, sizeof *wanted) != 0)
        at++;
    cache->n_itineraries += at == cache->n_itineraries;
    return at;
}

static void make_room(struct path_cache *cache)
{
    const uint32_t n_buckets = cache->last_bucket + 1;

    if (cache->n_entries >= ENTRIES_PER_BUCKET * n_buckets)
        restart(cache, MIN(MOST_BUCKETS, 2 * n_buckets));
    else if (1 + cache->n_lines + 2 * MAX_ENTRY_LINES > N_LINES || cache->n_itineraries == MAX_ITINERARIES)
        restart(cache, n_buckets);
}

static void file(struct path_cache *cache, unsigned index)
{
    const uint64_t hash = cache->keys.hashes[index];
    const unsigned n_words = cache->keys.n_words[index];
    uint32_t *bucket;
    uint64_t *entry;
    struct path *path;
    uint8_t *end;

    if (find_line(cache->index[hash & cache->last_bucket], hash))
        return; /* an earlier packet of the burst, or rarely another flow, has the tag */
    make_room(cache);
    bucket = cache->index[hash & cache->last_bucket];
    memmove(bucket + 1, bucket, (WAYS - 1) * sizeof *bucket);
    bucket[0] = tag_of(hash) | (cache->n_lines + 1);
    entry = memcpy(cache->lines + cache->n_lines + 1, cache->keys.words[index], n_words * sizeof *entry);
    path = (void *)(entry + n_words);
    end = path_draft_write(&cache->drafts[index], path, cache->ports, cache->worker_id);
    path->itinerary = intern_itinerary(cache, path);
    cache->n_lines += howmany(end - (uint8_t *)entry, CACHE_LINE);
    cache->n_entries++;
    cache->total_cost += cache->drafts[index].cost;
}

/* A draft is incomplete if its packet was dropped on the way, as the next one may not be. */
void path_cache_file_drafts(struct path_cache *cache)
{
    for (; cache->drafted; cache->drafted &= cache->drafted - 1) {
        if (cache->drafts[__builtin_ctzll(cache->drafted)].is_complete)
            file(cache, __builtin_ctzll(cache->drafted));
    }
}
