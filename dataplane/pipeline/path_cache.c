/* An entry is whole cache lines: a key, and then its path. The index has buckets of eight slots, each a tag
 * from the hash above the number of an entry's first line. Both take only the room that the flows need. */
#include "pipeline/path_cache.h"

#include <rte_vect.h>
#include <sys/mman.h>

#include "lib/memory.h"
#include "pipeline/itineraries.h"
#include "pipeline/path_draft.h"
#include "pipeline/path_key.h"
#include "pipeline/path_tallies.h"

#define LINE_BITS 19
#define N_LINES (1U << LINE_BITS)
#define NEAR_LINES 8192
#define WAYS 8
#define FEWEST_BUCKETS 1024
#define MOST_BUCKETS 131072
#define ENTRIES_PER_BUCKET 2 /* with more, buckets would overflow and flows keep pushing each other out */
#define MAX_ENTRY_LINES howmany(sizeof(struct flow_key) + PATH_CACHE_MAX_PATH_SIZE, CACHE_LINE)

_Static_assert(sizeof(struct path_draft) <= PATH_CACHE_MAX_PATH_SIZE, "an entry has room for any path");

struct path_cache {
    const struct port_map *ports;
    struct table_counters *counters;
    unsigned worker_id;
    struct path_stamp stamp;
    uint64_t n_changes; /* that it has followed */
    bool has_guards;
    bool must_widen;
    uint32_t last_bucket; /* also the index mask */
    uint32_t n_lines;
    uint32_t n_entries;
    uint64_t total_cost;  /* of the entries' lookups */
    uint64_t drafted;     /* a bit for each packet of the burst */
    struct flow_key read; /* by translations */
    struct path_selector selector;
    struct path_keys keys;
    struct path_draft drafts[BURST];
    struct itineraries itineraries;
    struct path_watch watch;
    struct path_tallies tallies;
    _Alignas(CACHE_LINE) uint32_t index[MOST_BUCKETS][WAYS];
    uint64_t lines[N_LINES][CACHE_LINE / sizeof(uint64_t)]; /* the first stays zero, and matches no key */
};

_Static_assert(BURST <= 64, "`drafted` has a bit for each packet");

struct path_cache *path_cache_create(const struct port_map *ports, struct table_counters *counters,
                                     unsigned worker_id)
{
    struct path_cache *cache = memory_reserve(sizeof *cache);

    cache->ports = ports;
    cache->counters = counters;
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

void path_cache_credit(struct path_cache *cache)
{
    if (cache->tallies.n_packets == 0)
        return;
    path_tallies_credit(&cache->tallies, cache->lines, MIN(1 + cache->n_lines, TALLY_LINES),
                        &cache->itineraries, cache->counters);
    PUBLISH(&cache->counters->is_behind, false);
}

static void restart(struct path_cache *cache, uint32_t n_buckets)
{
    path_cache_credit(cache);
    if (cache->n_entries > 0)
        memset(cache->index, 0, (cache->last_bucket + 1) * sizeof cache->index[0]);
    cache->last_bucket = n_buckets - 1;
    cache->total_cost = cache->n_lines = cache->n_entries = 0;
    cache->has_guards = false;
    itineraries_clear(&cache->itineraries);
    path_watch_clear_marks(&cache->watch);
}

/* As many flows are likely to come back. */
void path_cache_clear(struct path_cache *cache)
{
    restart(cache, MAX(FEWEST_BUCKETS, rte_align32pow2(cache->n_entries / ENTRIES_PER_BUCKET)));
}

static struct flow_key bits_to_test(const struct path_cache *cache)
{
    struct flow_key bits;

    mask_read_union(&bits);
    for (unsigned i = 0; i < KEY_WORDS; i++)
        bits.words[i] = i < (cache->stamp.is_translated ? KEY_ARRIVAL_WORDS : KEY_STANDARD_WORDS)
                            ? bits.words[i] | cache->read.words[i]
                            : 0;
    return bits;
}

static void start_afresh(struct path_cache *cache)
{
    const struct flow_key bits = bits_to_test(cache);

    path_cache_clear(cache);
    path_selector_reset(&cache->selector, &bits);
    cache->must_widen = false;
}

void path_cache_check_stamp(struct path_cache *cache, struct path_stamp stamp)
{
    if (LIKELY(memcmp(&stamp, &cache->stamp, sizeof stamp) == 0))
        return;
    cache->stamp = stamp;
    cache->read = (struct flow_key){0};
    start_afresh(cache);
}

void path_cache_follow_changes(struct path_cache *cache, const struct version *version)
{
    const uint64_t n_changes = OBSERVE(&version->n_changes);
    struct flow_change change;
    struct flow_key bits;

    if (LIKELY(n_changes == cache->n_changes && !cache->must_widen))
        return;
    for (; cache->n_changes < n_changes && version_read_change(version, cache->n_changes, &change);
         cache->n_changes++) {
        if (path_watch_is_concerned(&cache->watch, &change) &&
            itineraries_void(&cache->itineraries, change.probe.table))
            path_cache_clear(cache);
    }
    bits = bits_to_test(cache);
    if (cache->n_changes < n_changes || !flow_key_has_bits(&cache->selector.tested, &bits))
        start_afresh(cache);
    cache->n_changes = n_changes;
}

const struct flow_key *path_cache_tested(const struct path_cache *cache)
{
    return &cache->selector.tested;
}

bool path_cache_covers(struct path_cache *cache, const struct flow_key *read)
{
    if (LIKELY(flow_key_has_bits(&cache->selector.tested, read)))
        return true;
    for (unsigned i = 0; i < KEY_ARRIVAL_WORDS; i++)
        cache->read.words[i] |= read->words[i];
    cache->must_widen = true;
    return false;
}

bool path_cache_has_guards(const struct path_cache *cache)
{
    return cache->has_guards;
}

struct path_watch *path_cache_watch(struct path_cache *cache)
{
    return &cache->watch;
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
    for (size_t i = 0; UNLIKELY(cache->itineraries.has_void) && i < n; i++) {
        if (paths[i] && cache->itineraries.items[paths[i]->itinerary].is_void)
            paths[i] = NULL;
    }
}

/* Apart from the actions, so that the cache misses of many packets overlap. */
void path_cache_count(const struct path_cache *cache, const struct packet *packets,
                      const struct path *const *paths, unsigned n)
{
    struct table_counters *counters = cache->counters;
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
    for (size_t i = 0; i < cache->itineraries.count; i++)
        itinerary_count(&cache->itineraries.items[i], uses[i], counters);
}

void path_cache_tally(struct path_cache *cache, const struct packet *packets, const struct path *const *paths,
                      unsigned n)
{
    if (cache->n_lines >= TALLY_LINES) {
        path_cache_count(cache, packets, paths, n);
        return;
    }
    PUBLISH(&cache->counters->is_behind, true);
    if (!path_tallies_add(&cache->tallies, cache->lines, packets, paths, n))
        path_cache_credit(cache);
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

static void make_room(struct path_cache *cache)
{
    const uint32_t n_buckets = cache->last_bucket + 1;

    if (cache->n_entries >= ENTRIES_PER_BUCKET * n_buckets)
        restart(cache, MIN(MOST_BUCKETS, 2 * n_buckets));
    else if (1 + cache->n_lines + 2 * MAX_ENTRY_LINES > N_LINES ||
             cache->itineraries.count == MAX_ITINERARIES)
        restart(cache, n_buckets);
}

/* Whether an earlier packet, or rarely another flow, has the tag. A void path gives it up. */
static bool is_taken(struct path_cache *cache, unsigned index)
{
    const uint64_t hash = cache->keys.hashes[index];
    uint32_t *bucket = cache->index[hash & cache->last_bucket];
    const uint32_t line = find_line(bucket, hash);
    const unsigned n_words = cache->keys.n_words[index];
    const struct path *path = (const void *)((const uint64_t *)(cache->lines + line) + n_words);

    if (!line || !cache->itineraries.has_void ||
        memcmp(cache->lines + line, cache->keys.words[index], n_words * sizeof(uint64_t)) != 0 ||
        !cache->itineraries.items[path->itinerary].is_void)
        return line;
    for (unsigned way = 0; way < WAYS; way++)
        bucket[way] = bucket[way] == (tag_of(hash) | line) ? 0 : bucket[way];
    return false;
}

struct path *path_cache_open_entry(struct path_cache *cache, unsigned index)
{
    const uint64_t hash = cache->keys.hashes[index];
    const unsigned n_words = cache->keys.n_words[index];
    uint32_t *bucket;
    uint64_t *entry;

    if (is_taken(cache, index))
        return NULL;
    make_room(cache);
    bucket = cache->index[hash & cache->last_bucket];
    memmove(bucket + 1, bucket, (WAYS - 1) * sizeof *bucket);
    bucket[0] = tag_of(hash) | (cache->n_lines + 1);
    entry = memcpy(cache->lines + cache->n_lines + 1, cache->keys.words[index], n_words * sizeof *entry);
    return (void *)(entry + n_words);
}

void path_cache_close_entry(struct path_cache *cache, struct path *path, const void *end,
                            const struct table_set *tables)
{
    path->itinerary = itineraries_intern(&cache->itineraries, path, tables, cache->stamp.is_translated);
    cache->n_lines +=
        howmany((const uint8_t *)end - (const uint8_t *)cache->lines[cache->n_lines + 1], CACHE_LINE);
    cache->n_entries++;
    if (cache->stamp.is_translated && cache->n_lines < TALLY_LINES)
        path_tallies_place(&cache->tallies, cache->lines, path);
    cache->has_guards |= path->has_guards;
}

static void file(struct path_cache *cache, unsigned index)
{
    struct path *path = path_cache_open_entry(cache, index);

    if (!path)
        return;
    path_cache_close_entry(cache, path,
                           path_draft_write(&cache->drafts[index], path, cache->ports, cache->worker_id),
                           &(struct table_set){0});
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
