/* The root takes the first 8 to 20 bits of the address and each node four more, so a node is one cache
 * line. An entry is a node or the longest prefix that covers it, and a lookup never turns back. A prefix that
 * would need several nodes to itself, as most of IPv6 would, is a tail instead. */
#include "classifier/subtable_prefix.h"

#include <endian.h>
#include <stdlib.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "lib/task.h"

#define STRIDE 4
#define FANOUT (1U << STRIDE)
#define MIN_ROOT_BITS 8
#define MAX_ROOT_BITS 20
#define MAX_LEVELS ((PREFIX_MAX_LENGTH - MIN_ROOT_BITS) / STRIDE)
#define IS_NODE (UINT32_C(1) << 31)
#define IS_TAIL (UINT32_C(1) << 30)
#define LINE_OF(entry) ((entry) & (IS_TAIL - 1))

typedef _Atomic uint32_t trie_entry;

/* The only prefix that lies within an entry. */
struct tail {
    struct prefix prefix;
    uint64_t mask;
    trie_entry rules[2]; /* by whether an address is in the prefix */
};

/* Found by its prefix, which only its rule spells out. */
struct member {
    struct hash_link link;
    uint32_t rule;
};

struct prefix_subtable {
    struct subtable subtable; /* its mask is that of the family's rest */
    trie_entry *root;
    unsigned root_bits;
    uint64_t rest_values[KEY_WORDS];
    struct prefix_family family;
    struct hash_set members;
};

static struct arena node_arena = {.capacity = UINT32_C(1) << 24};

static inline trie_entry *node_of(const struct arena *nodes, uint32_t entry)
{
    return arena_at(nodes, LINE_OF(entry));
}

static inline struct tail *tail_of(const struct arena *nodes, uint32_t entry)
{
    return arena_at(nodes, LINE_OF(entry));
}

/* All keys go down one level at a time, and those that have reached a rule leave the list. */
static ALWAYS_INLINE void lookup_words(unsigned n_words, const struct prefix_subtable *trie,
                                       const struct flow_key *const *keys, unsigned n,
                                       uint32_t *restrict found)
{
    static const trie_entry nothing;
    const struct mask *restrict rest = trie->subtable.mask;
    const struct arena nodes = node_arena;
    const unsigned word = trie->family.word;
    const unsigned shift = trie->family.shift;
    const unsigned root_bits = trie->root_bits;
    const trie_entry *root = trie->root;
    const trie_entry *next[SUBTABLE_BURST];
    uint64_t addresses[SUBTABLE_BURST];
    uint8_t walking[SUBTABLE_BURST] = {0};
    unsigned n_walking = n;
    uint32_t kinds = 0;

    for (unsigned i = 0; i < n; i++) {
        addresses[i] = be64toh(keys[i]->words[word]) << shift;
        next[i] = &root[addresses[i] >> (64 - root_bits)];
        if (!mask_matches(rest, n_words, trie->rest_values, keys[i]))
            next[i] = &nothing;
        __builtin_prefetch(next[i]);
        walking[i] = i;
    }
    for (unsigned depth = root_bits; n_walking > 0; depth += STRIDE) {
        unsigned down = (64 - STRIDE - depth) % 64; /* no node lies below the last level */
        unsigned kept = 0;

        for (unsigned j = 0; j < n_walking; j++) {
            uint32_t i = walking[j];
            uint32_t entry = OBSERVE(next[i]);
            unsigned is_node = entry / IS_NODE;
            const trie_entry *line = node_of(&nodes, entry >= IS_TAIL ? entry : 0);

            __builtin_prefetch(line);
            next[i] = line + (addresses[i] >> down) % FANOUT;
            found[i] = entry;
            kinds |= entry;
            walking[kept] = i;
            kept += is_node;
        }
        n_walking = kept;
    }
    if (!(kinds & IS_TAIL))
        return;
    for (unsigned i = 0; i < n; i++) {
        walking[n_walking] = i;
        n_walking += found[i] / IS_TAIL;
    }
    for (unsigned j = 0; j < n_walking; j++) {
        uint32_t i = walking[j];
        const struct tail *tail = tail_of(&nodes, found[i]);

        found[i] = OBSERVE(&tail->rules[(addresses[i] & tail->mask) == tail->prefix.address]);
    }
}

static void lookup(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                   uint32_t *found)
{
    WORDS_SPECIALISE(subtable->mask->n_words, lookup_words, (const struct prefix_subtable *)subtable, keys, n,
                     found)
}

static uint64_t hash_prefix(struct prefix prefix)
{
    return hash_mix(hash_mix(hash_seed, prefix.address), prefix.length);
}

static struct member *find_member(const struct prefix_subtable *trie, struct prefix prefix)
{
    uint64_t hash = hash_prefix(prefix);

    HASH_SET_FOREACH_WITH_HASH (link, &trie->members, hash) {
        struct member *member = CONTAINER_OF(link, struct member, link);
        struct prefix its;

        if (prefix_family_prefix_of(&trie->family, rule_at(member->rule), &its) &&
            its.address == prefix.address && its.length == prefix.length)
            return member;
    }
    return NULL;
}

/* The rule with the longest shorter prefix that covers this one, or 0. */
static uint32_t find_cover(const struct prefix_subtable *trie, struct prefix prefix)
{
    while (--prefix.length > 0) {
        const struct member *member;

        if (!trie->family.lowest_rank[prefix.length])
            continue;
        prefix.address &= UINT64_MAX << (64 - prefix.length);
        member = find_member(trie, prefix);
        if (member)
            return member->rule;
    }
    return 0;
}

/* The entries that a prefix spans, and those that lead there from the root. */
struct path {
    trie_entry *above[MAX_LEVELS];
    unsigned n_above;
    trie_entry *first;
    size_t count;
};

static void release_node(void *node)
{
    arena_release(&node_arena, node, 1);
}

static bool make_tail(trie_entry *entry, struct prefix prefix)
{
    uint32_t line = arena_allocate(&node_arena, 1);

    if (!line)
        return false;
    *tail_of(&node_arena, line) = (struct tail){prefix, UINT64_MAX << (64 - prefix.length), {*entry, *entry}};
    PUBLISH(entry, line | IS_TAIL);
    return true;
}

/* Replaces a leaf or a tail with a node that gives the same answers, and ends `depth` bits in. */
static bool make_node(trie_entry *entry, unsigned depth)
{
    struct tail *tail = *entry & IS_TAIL ? tail_of(&node_arena, *entry) : NULL;
    uint32_t line = arena_allocate(&node_arena, 1);
    trie_entry *node = node_of(&node_arena, line);

    if (!line)
        return false;
    for (unsigned i = 0; i < FANOUT; i++)
        atomic_init(&node[i], tail ? tail->rules[false] : *entry);
    if (tail)
        node += (tail->prefix.address >> (64 - depth)) % FANOUT;
    if (tail && tail->prefix.length > depth) {
        atomic_init(node, *entry);
    } else if (tail) {
        for (unsigned i = 0; i < 1U << (depth - tail->prefix.length); i++)
            atomic_init(&node[i], tail->rules[true]);
        rcu_defer(release_node, tail);
    }
    PUBLISH(entry, line | IS_NODE);
    return true;
}

static bool is_tail_for(uint32_t entry, struct prefix prefix)
{
    const struct tail *tail = entry & IS_TAIL ? tail_of(&node_arena, entry) : NULL;

    return tail && tail->prefix.address == prefix.address && tail->prefix.length == prefix.length;
}

/* Makes the nodes on the way. False if there is no room for one. */
static bool descend(struct prefix_subtable *trie, struct prefix prefix, struct path *path)
{
    unsigned depth = trie->root_bits;

    path->n_above = 0;
    path->first = &trie->root[prefix.address >> (64 - depth)];
    while (depth < prefix.length) {
        depth += STRIDE;
        if (*path->first < IS_TAIL && depth < prefix.length && !make_tail(path->first, prefix))
            return false;
        path->above[path->n_above++] = path->first;
        if (is_tail_for(*path->first, prefix)) {
            path->first = &tail_of(&node_arena, *path->first)->rules[true];
            path->count = 1;
            return true;
        }
        if (!(*path->first & IS_NODE) && !make_node(path->first, depth))
            return false;
        path->first = node_of(&node_arena, *path->first) + (prefix.address >> (64 - depth)) % FANOUT;
    }
    path->count = (size_t)1 << (depth - prefix.length);
    return true;
}

/* Writes `rule` over every leaf whose rule tests at most `n_bits`: within a family, more bits mean a
 * longer prefix. */
static void paint(trie_entry *entries, size_t count, unsigned n_bits, uint32_t rule)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t entry = entries[i];

        if (entry & IS_NODE)
            paint(node_of(&node_arena, entry), FANOUT, n_bits, rule);
        else if (entry & IS_TAIL)
            paint(tail_of(&node_arena, entry)->rules, 2, n_bits, rule);
        else if (!entry || rule_at(entry)->mask->n_bits <= n_bits)
            PUBLISH(&entries[i], rule);
        task_yield();
    }
}

/* A node or a tail whose leaves are all the same holds no prefix of its own any more. */
static void prune(struct path *path)
{
    while (path->n_above > 0) {
        trie_entry *parent = path->above[--path->n_above];
        bool is_node = *parent & IS_NODE;
        trie_entry *leaves = is_node ? node_of(&node_arena, *parent) : tail_of(&node_arena, *parent)->rules;

        for (unsigned i = 1; i < (is_node ? FANOUT : 2); i++) {
            if (leaves[i] != leaves[0])
                return;
        }
        rcu_defer(release_node, (void *)node_of(&node_arena, *parent));
        PUBLISH(parent, leaves[0]);
    }
}

/* A wider root saves a level, and is taken once it costs at most 256 bytes a rule. */
static unsigned root_bits_for(size_t n_rules)
{
    unsigned bits = MIN_ROOT_BITS;

    while (bits < MAX_ROOT_BITS && (size_t)1 << (bits + STRIDE) <= 64 * n_rules)
        bits += STRIDE;
    return bits;
}

static bool admit(struct prefix_subtable *trie, struct prefix prefix, uint32_t rank)
{
    if (!prefix_family_admit(&trie->family, prefix.length, rank))
        return false;
    if (rank < trie->subtable.bottom_rank)
        PUBLISH(&trie->subtable.bottom_rank, rank);
    return true;
}

static enum subtable_answer insert(struct subtable *subtable, uint32_t number)
{
    struct prefix_subtable *trie = (struct prefix_subtable *)subtable;
    const struct rule *rule = rule_at(number);
    struct member *member;
    struct prefix prefix;
    struct path path;

    if (!prefix_family_prefix_of(&trie->family, rule, &prefix) || !admit(trie, prefix, rule->rank))
        return SUBTABLE_REFUSED;
    if (root_bits_for(trie->members.count + 1) > trie->root_bits)
        return SUBTABLE_OUTGROWN;
    if (!descend(trie, prefix, &path))
        return SUBTABLE_REFUSED;
    paint(path.first, path.count, rule->mask->n_bits, number);
    member = memory_zeroed(sizeof *member);
    member->rule = number;
    hash_set_insert(&trie->members, &member->link, hash_prefix(prefix));
    return SUBTABLE_TAKEN;
}

static bool replace(struct subtable *subtable, uint32_t number, uint32_t successor)
{
    struct prefix_subtable *trie = (struct prefix_subtable *)subtable;
    const struct rule *rule = rule_at(number);
    struct member *member;
    struct prefix prefix;
    struct path path;

    if (!prefix_family_prefix_of(&trie->family, rule, &prefix))
        return false;
    member = find_member(trie, prefix);
    if (!member || member->rule != number)
        return false;
    if (successor && !admit(trie, prefix, rule_at(successor)->rank))
        return false;
    if (!descend(trie, prefix, &path))
        abort(); /* a member's nodes exist, so none has to be made */
    paint(path.first, path.count, rule->mask->n_bits, successor ? successor : find_cover(trie, prefix));
    member->rule = successor;
    if (!successor) {
        hash_set_remove(&trie->members, &member->link);
        free(member);
        prune(&path);
    }
    return true;
}

static void collect(const struct subtable *subtable, uint32_t *rules)
{
    HASH_SET_FOREACH (link, &((const struct prefix_subtable *)subtable)->members) {
        *rules++ = CONTAINER_OF(link, struct member, link)->rule;
        task_yield();
    }
}

static struct subtable *create_larger(const struct subtable *subtable, const uint32_t *rules, size_t n)
{
    return subtable_prefix_create(&((const struct prefix_subtable *)subtable)->family, n);
}

static void release_below(trie_entry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (entries[i] & IS_NODE)
            release_below(node_of(&node_arena, entries[i]), FANOUT);
        if (entries[i] >= IS_TAIL)
            release_node((void *)node_of(&node_arena, entries[i]));
        task_yield();
    }
}

static void destroy(void *object)
{
    struct prefix_subtable *trie = object;

    for (struct hash_link *link = hash_set_next(&trie->members, NULL), *next; link; link = next) {
        next = hash_set_next(&trie->members, link);
        free(CONTAINER_OF(link, struct member, link));
        task_yield();
    }
    hash_set_clear(&trie->members);
    release_below(trie->root, (size_t)1 << trie->root_bits);
    mask_release(trie->subtable.mask);
    free((void *)trie->root);
    free(trie);
}

static const struct subtable_ops prefix_ops = {
    .name = "prefix",
    .kind = SUBTABLE_PREFIX,
    .lookup = lookup,
    .insert = insert,
    .replace = replace,
    .collect = collect,
    .create_larger = create_larger,
    .destroy = destroy,
};

struct subtable *subtable_prefix_create(const struct prefix_family *family, size_t expected)
{
    struct prefix_subtable *trie = memory_aligned(sizeof *trie);
    struct mask *rest = mask_intern(&family->rest.mask);

    trie->subtable = (struct subtable){&prefix_ops, rest, 4, UINT32_MAX};
    arena_open(&node_arena, 0); /* before a lookup copies its address */
    trie->family = *family;
    trie->root_bits = root_bits_for(expected);
    trie->root = memory_aligned_in_steps(sizeof *trie->root << trie->root_bits, task_yield_at_once);
    for (unsigned i = 0; i < rest->n_words; i++)
        trie->rest_values[i] = family->rest.value.words[rest->word_at[i]];
    return &trie->subtable;
}
