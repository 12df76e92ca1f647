/* The rules of one hash form a ring, and only its first is in a bucket's chain: a million rules with one
 * cookie slow no other down. The buckets grow as a hash set's do. */
#include "tables/rule_index.h"

#include <stdlib.h>

#include "lib/memory.h"

#define MIN_BUCKETS 8
#define NOT_FIRST UINT32_MAX

struct rule_index_node {
    uint32_t next;
    uint32_t previous;
    uint32_t chain; /* the first of the bucket's next ring, or NOT_FIRST */
    uint32_t hash;
};

static uint64_t start_hash(const struct rule_bits *mask, uint64_t cookie, uint16_t priority)
{
    return hash_mix(hash_mix(hash_seed, cookie & mask->cookie), priority & mask->priority);
}

static uint32_t hash_rule(const struct rule_bits *mask, const struct rule *rule)
{
    uint64_t hash = start_hash(mask, rule->cookie, rule_priority(rule));

    for (unsigned i = 0; i < rule->mask->n_words; i++) {
        uint64_t bits = mask->match.words[rule->mask->word_at[i]];

        if (bits)
            hash = hash_mix(hash, rule->values[i] & bits);
    }
    return (uint32_t)hash;
}

static uint32_t hash_values(const struct rule_bits *mask, const struct rule_bits *values)
{
    uint64_t hash = start_hash(mask, values->cookie, values->priority);

    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if (mask->match.words[i])
            hash = hash_mix(hash, values->match.words[i] & mask->match.words[i]);
    }
    return (uint32_t)hash;
}

static uint32_t *bucket_of(const struct rule_index *index, uint32_t hash)
{
    return &index->buckets[hash_bucket_index(hash, index->n_buckets, index->room)];
}

/* The link to the hash's ring, or the 0 that ends its bucket's chain. */
static uint32_t *find_ring(const struct rule_index *index, uint32_t hash)
{
    uint32_t *link = bucket_of(index, hash);

    while (*link && index->nodes[*link].hash != hash)
        link = &index->nodes[*link].chain;
    return link;
}

static void split_bucket(struct rule_index *index)
{
    uint32_t *old;
    uint32_t first;

    if (index->n_buckets == index->room) {
        index->room *= 2;
        index->buckets = memory_resize(index->buckets, index->room * sizeof *index->buckets);
    }
    old = &index->buckets[index->n_buckets - index->room / 2];
    first = *old;
    *old = index->buckets[index->n_buckets++] = 0;
    while (first) {
        uint32_t *bucket = bucket_of(index, index->nodes[first].hash);
        uint32_t next = index->nodes[first].chain;

        index->nodes[first].chain = *bucket;
        *bucket = first;
        first = next;
    }
}

static void make_nodes(struct rule_index *index, size_t n)
{
    index->n_nodes = n + n / 8;
    index->nodes = memory_resize(index->nodes, index->n_nodes * sizeof *index->nodes);
}

void rule_index_expect(struct rule_index *index, size_t n)
{
    index->n_buckets = MAX(n, MIN_BUCKETS);
    for (index->room = MIN_BUCKETS; index->room < n;)
        index->room *= 2;
    index->buckets = memory_zeroed(index->room * sizeof *index->buckets);
    make_nodes(index, n);
}

static bool belongs(const struct rule_index *index, uint32_t rule)
{
    return flow_key_has_bits(&rule_at(rule)->mask->bits, &index->mask.match);
}

void rule_index_add(struct rule_index *index, uint32_t rule)
{
    struct rule_index_node *nodes;
    uint32_t *link;
    uint32_t hash;

    if (!belongs(index, rule))
        return;
    if (!index->buckets)
        rule_index_expect(index, 0);
    if (rule >= index->n_nodes)
        make_nodes(index, rule + 1);
    nodes = index->nodes;
    hash = hash_rule(&index->mask, rule_at(rule));
    link = find_ring(index, hash);
    if (*link) {
        nodes[rule] = (struct rule_index_node){*link, nodes[*link].previous, NOT_FIRST, hash};
        nodes[nodes[rule].previous].next = nodes[*link].previous = rule;
        return;
    }
    nodes[rule] = (struct rule_index_node){rule, rule, 0, hash};
    *link = rule;
    if (++index->n_hashes > index->n_buckets)
        split_bucket(index);
}

void rule_index_remove(struct rule_index *index, uint32_t rule)
{
    const struct rule_index_node *node;

    if (!belongs(index, rule))
        return;
    node = &index->nodes[rule];
    if (node->next == rule) {
        *find_ring(index, node->hash) = node->chain;
        if (--index->n_hashes == 0)
            rule_index_clear(index);
        return;
    }
    index->nodes[node->next].previous = node->previous;
    index->nodes[node->previous].next = node->next;
    if (node->chain != NOT_FIRST) {
        *find_ring(index, node->hash) = node->next;
        index->nodes[node->next].chain = node->chain;
    }
}

void rule_index_clear(struct rule_index *index)
{
    free(index->nodes);
    free(index->buckets);
    *index = (struct rule_index){.mask = index->mask};
}

uint32_t rule_index_first(const struct rule_index *index, const struct rule_bits *values)
{
    return index->buckets ? *find_ring(index, hash_values(&index->mask, values)) : 0;
}

uint32_t rule_index_next(const struct rule_index *index, uint32_t rule)
{
    uint32_t next = index->nodes[rule].next;

    return index->nodes[next].chain == NOT_FIRST ? next : 0;
}
