/* A bucket is half a cache line: six rule numbers, and a control word with a one-byte tag for each
 * and a count of the rules that found the bucket full and moved on to the next. A tag only suggests a
 * rule; the key is always compared with the rule itself, so a reader may meet a slot in any state. */
#include "classifier/subtable_hash.h"

#include <stdlib.h>

#include "lib/memory.h"
#include "lib/task.h"

#define SLOTS 6
#define RULES_PER_BUCKET 3 /* at most, on average */
#define MAX_COLLISIONS 6   /* rules of a merged table that agree in the hashed bits */
#define MAX_PASSED 0xffff

#define EACH_TAG UINT64_C(0x010101010101)
#define PASSED_SHIFT (8 * SLOTS)
#define ONE_PASSED (UINT64_C(1) << PASSED_SHIFT)

struct bucket {
    _Atomic uint64_t control;
    _Atomic uint32_t rules[SLOTS];
};

struct hash_subtable {
    struct subtable subtable;
    struct bucket *buckets;
    size_t last_bucket; /* also the index mask */
    size_t n_rules;
};

static inline uint64_t tag_of(uint64_t hash)
{
    return hash >> 57 | 0x80;
}

/* The top bit of each byte that may hold the tag. */
static inline uint64_t slots_with(uint64_t control, uint64_t tag)
{
    uint64_t difference = control ^ tag * EACH_TAG;

    return (difference - EACH_TAG) & ~difference & EACH_TAG << 7;
}

static inline unsigned first_slot(uint64_t slots)
{
    return (unsigned)__builtin_ctzll(slots) / 8;
}

/* Walks over the slots whose tags agree with a hash. */
struct probe {
    const struct hash_subtable *table;
    uint64_t tag;
    size_t home;
    size_t index;
    uint64_t control;
    uint64_t slots;
    unsigned slot;
};

static ALWAYS_INLINE void probe_load(struct probe *probe, size_t index)
{
    probe->index = index;
    probe->control = OBSERVE(&probe->table->buckets[index].control);
    probe->slots = slots_with(probe->control, probe->tag);
}

static ALWAYS_INLINE struct probe probe_start(const struct hash_subtable *table, uint64_t hash)
{
    struct probe probe = {.table = table, .tag = tag_of(hash), .home = hash & table->last_bucket};

    probe_load(&probe, probe.home);
    return probe;
}

/* The next candidate, or 0 when there are no more. */
static ALWAYS_INLINE uint32_t probe_next(struct probe *probe)
{
    for (;;) {
        size_t next;

        while (probe->slots) {
            uint32_t rule;

            probe->slot = first_slot(probe->slots);
            probe->slots &= probe->slots - 1;
            rule = OBSERVE(&probe->table->buckets[probe->index].rules[probe->slot]);
            if (LIKELY(rule))
                return rule;
        }
        next = (probe->index + 1) & probe->table->last_bucket;
        if (LIKELY(probe->control < ONE_PASSED) || next == probe->home)
            return 0;
        probe_load(probe, next);
    }
}

static uint32_t best_match(const struct hash_subtable *table, uint64_t hash, const struct flow_key *key)
{
    struct probe probe = probe_start(table, hash);
    uint32_t best = 0;

    for (uint32_t rule; (rule = probe_next(&probe));) {
        if (rule_at(rule)->rank > rule_at(best)->rank && rule_matches(rule_at(rule), key))
            best = rule;
    }
    return best;
}

/* Three passes, each prefetching for the next: buckets, first candidates, comparison. */
static ALWAYS_INLINE void lookup_words(unsigned n_words, bool exact, const struct hash_subtable *table,
                                       const struct flow_key *const *keys, unsigned n,
                                       uint32_t *restrict found)
{
    const struct mask *restrict mask = table->subtable.mask;
    const struct bucket *buckets = table->buckets;
    const size_t last_bucket = table->last_bucket;
    const struct arena rules = rule_arena;
    const uint64_t seed = hash_seed;
    uint64_t hashes[SUBTABLE_BURST];
    uint64_t others[SUBTABLE_BURST]; /* not zero if there may be candidates after the first */

    for (unsigned i = 0; i < n; i++) {
        hashes[i] = mask_hash(mask, n_words, seed, keys[i]);
        __builtin_prefetch(&buckets[hashes[i] & last_bucket]);
    }
    for (unsigned i = 0; i < n; i++) {
        const struct bucket *bucket = &buckets[hashes[i] & last_bucket];
        uint64_t control = OBSERVE(&bucket->control);
        uint64_t slots = slots_with(control, tag_of(hashes[i]));
        uint32_t first = OBSERVE(&bucket->rules[first_slot(slots | ONE_PASSED >> 1)]);

        found[i] = slots ? first : 0;
        others[i] = (slots & (slots - 1)) | control >> PASSED_SHIFT;
        __builtin_prefetch(arena_at(&rules, found[i]));
    }
    for (unsigned i = 0; i < n; i++) {
        const struct rule *rule = arena_at(&rules, found[i]);

        if (exact && found[i] && mask_matches(mask, n_words, rule->values, keys[i]))
            continue;
        if (others[i])
            found[i] = best_match(table, hashes[i], keys[i]);
        else if (exact || (found[i] && !rule_matches(rule, keys[i])))
            found[i] = 0;
    }
}

static void lookup_exact(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                         uint32_t *found)
{
    WORDS_SPECIALISE(subtable->mask->n_words, lookup_words, true, (const struct hash_subtable *)subtable,
                     keys, n, found)
}

static void lookup_merged(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                          uint32_t *found)
{
    WORDS_SPECIALISE(subtable->mask->n_words, lookup_words, false, (const struct hash_subtable *)subtable,
                     keys, n, found)
}

static uint64_t hash_rule(const struct subtable *subtable, uint32_t rule)
{
    struct flow_key value;

    rule_get_value(rule_at(rule), &value);
    return mask_hash(subtable->mask, subtable->mask->n_words, hash_seed, &value);
}

/* A count that reaches its limit stays there, which costs time but never loses a rule. */
static void count_passed(struct bucket *bucket, uint64_t change)
{
    if (bucket->control >> PASSED_SHIFT != MAX_PASSED)
        PUBLISH(&bucket->control, bucket->control + change);
}

static void store(struct hash_subtable *table, uint32_t rule, uint64_t hash)
{
    for (size_t index = hash;; index++) {
        struct bucket *bucket = &table->buckets[index & table->last_bucket];
        uint64_t empty = ~bucket->control & EACH_TAG << 7;

        if (empty) {
            PUBLISH(&bucket->rules[first_slot(empty)], rule);
            PUBLISH(&bucket->control, bucket->control | tag_of(hash) << 8 * first_slot(empty));
            table->n_rules++;
            return;
        }
        count_passed(bucket, ONE_PASSED);
    }
}

static bool may_hold(const struct subtable *subtable, const struct mask *mask)
{
    return mask == subtable->mask ||
           (subtable->ops->kind == SUBTABLE_MERGED && mask_includes(mask, subtable->mask));
}

static bool is_crowded(const struct hash_subtable *table, uint64_t hash)
{
    struct probe probe = probe_start(table, hash);
    unsigned collisions = 0;

    while (probe_next(&probe))
        collisions++;
    return collisions >= MAX_COLLISIONS;
}

static enum subtable_answer insert(struct subtable *subtable, uint32_t rule)
{
    struct hash_subtable *table = (struct hash_subtable *)subtable;
    const struct mask *mask = rule_at(rule)->mask;
    uint64_t hash;

    if (!may_hold(subtable, mask))
        return SUBTABLE_REFUSED;
    hash = hash_rule(subtable, rule);
    if (mask != subtable->mask && is_crowded(table, hash))
        return SUBTABLE_REFUSED;
    if (table->n_rules >= RULES_PER_BUCKET * (table->last_bucket + 1))
        return SUBTABLE_OUTGROWN;
    store(table, rule, hash);
    return SUBTABLE_TAKEN;
}

static bool replace(struct subtable *subtable, uint32_t rule, uint32_t successor)
{
    struct hash_subtable *table = (struct hash_subtable *)subtable;
    struct bucket *bucket;
    struct probe probe;

    if (!may_hold(subtable, rule_at(rule)->mask))
        return false;
    probe = probe_start(table, hash_rule(subtable, rule));
    for (uint32_t candidate; (candidate = probe_next(&probe)) != rule;) {
        if (!candidate)
            return false;
    }
    bucket = &table->buckets[probe.index];
    PUBLISH(&bucket->rules[probe.slot], successor);
    if (successor)
        return true;
    PUBLISH(&bucket->control, bucket->control & ~(UINT64_C(0xff) << 8 * probe.slot));
    for (size_t index = probe.home; index != probe.index; index = (index + 1) & table->last_bucket)
        count_passed(&table->buckets[index], -ONE_PASSED);
    table->n_rules--;
    return true;
}

static void collect(const struct subtable *subtable, uint32_t *rules)
{
    const struct hash_subtable *table = (const struct hash_subtable *)subtable;

    for (size_t i = 0; i <= table->last_bucket; i++) {
        for (unsigned slot = 0; slot < SLOTS; slot++) {
            if (table->buckets[i].rules[slot])
                *rules++ = table->buckets[i].rules[slot];
        }
        task_yield();
    }
}

static struct subtable *create(const struct subtable_ops *ops, struct mask *mask, size_t n)
{
    struct hash_subtable *table = memory_aligned(sizeof *table);
    size_t n_buckets = 4;

    while (RULES_PER_BUCKET * n_buckets < n + n / 8)
        n_buckets *= 2;
    table->subtable = (struct subtable){ops, mask_hold(mask), ops->kind == SUBTABLE_EXACT ? 4 : 6};
    table->buckets = memory_aligned_in_steps(n_buckets * sizeof *table->buckets, task_yield_at_once);
    table->last_bucket = n_buckets - 1;
    return &table->subtable;
}

static struct subtable *create_larger(const struct subtable *subtable, const uint32_t *rules, size_t n)
{
    return subtable->ops->kind == SUBTABLE_EXACT ? subtable_for_one_mask(rules, n)
                                                 : create(subtable->ops, subtable->mask, n);
}

static void destroy(void *object)
{
    struct hash_subtable *table = object;

    mask_release(table->subtable.mask);
    free(table->buckets);
    free(table);
}

static const struct subtable_ops exact_ops = {
    .name = "exact",
    .kind = SUBTABLE_EXACT,
    .lookup = lookup_exact,
    .insert = insert,
    .replace = replace,
    .collect = collect,
    .create_larger = create_larger,
    .destroy = destroy,
};

static const struct subtable_ops merged_ops = {
    .name = "merged",
    .kind = SUBTABLE_MERGED,
    .lookup = lookup_merged,
    .insert = insert,
    .replace = replace,
    .collect = collect,
    .create_larger = create_larger,
    .destroy = destroy,
};

struct subtable *subtable_hash_create_exact(struct mask *mask, size_t expected)
{
    return create(&exact_ops, mask, expected);
}

struct subtable *subtable_hash_create_merged(struct mask *mask)
{
    return create(&merged_ops, mask, 0);
}
