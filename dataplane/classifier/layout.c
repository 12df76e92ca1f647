#include "classifier/layout.h"

#include <stdlib.h>
#include <string.h>

#include "base/rcu.h"
#include "classifier/subtable_direct.h"
#include "classifier/subtable_hash.h"
#include "classifier/subtable_prefix.h"
#include "classifier/subtable_tree.h"
#include "lib/memory.h"
#include "lib/task.h"

/* Up to this many subtables, merging masks costs more in comparisons than it saves in lookups. */
#define FEW_SUBTABLES 4

/* A mask with one in this many of the rules gets a subtable to itself. */
#define COMMON_MASK_SHARE 8

struct subtable *subtable_for_one_mask(const uint32_t *rules, size_t n)
{
    struct subtable *direct = subtable_direct_create(rules, n);

    return direct ? direct : subtable_hash_create_exact(rule_at(rules[0])->mask, n);
}

static unsigned add_subtable(struct layout *layout, struct subtable *subtable)
{
    layout->slots = memory_resize(layout->slots, (layout->count + 1) * sizeof *layout->slots);
    layout->slots[layout->count] = (struct layout_slot){.subtable = subtable};
    layout->changed = true;
    return layout->count++;
}

void layout_retire(struct layout *layout, unsigned at)
{
    struct layout_slot *slot = &layout->slots[at];

    rcu_defer(slot->subtable->ops->destroy, slot->subtable);
    layout->count--;
    memmove(slot, slot + 1, (layout->count - at) * sizeof *slot);
    layout->changed = true;
}

static void note_rank(struct layout *layout, unsigned at, uint32_t rule)
{
    if (rule_at(rule)->rank > layout->slots[at].top_rank) {
        layout->slots[at].top_rank = rule_at(rule)->rank;
        layout->changed = true;
    }
}

static enum subtable_answer offer(struct layout *layout, unsigned at, uint32_t rule)
{
    struct subtable *subtable = layout->slots[at].subtable;
    enum subtable_answer answer = subtable->ops->insert(subtable, rule);

    if (answer == SUBTABLE_TAKEN) {
        layout->slots[at].n_rules++;
        note_rank(layout, at, rule);
    }
    return answer;
}

/* Moves the rules that the subtable does not take to the front of the array, and counts them. */
static size_t fill(struct layout *layout, unsigned at, uint32_t *rules, size_t n)
{
    size_t n_left = 0;

    for (size_t i = 0; i < n; i++) {
        if (offer(layout, at, rules[i]) != SUBTABLE_TAKEN)
            rules[n_left++] = rules[i];
        task_yield();
    }
    return n_left;
}

static void grow(struct layout *layout, unsigned at, uint32_t newcomer)
{
    struct subtable *old = layout->slots[at].subtable;
    size_t n = layout->slots[at].n_rules + 1;
    uint32_t *rules = memory_resize(NULL, n * sizeof *rules);

    old->ops->collect(old, rules);
    rules[n - 1] = newcomer;
    layout->slots[at] = (struct layout_slot){.subtable = old->ops->create_larger(old, rules, n)};
    layout->changed = true;
    rcu_defer(old->ops->destroy, old);
    n = fill(layout, at, rules, n);
    while (n > 0)
        layout_place(layout, rules[--n]);
    free(rules);
}

/* Drops the bytes that a mask tests only in part. */
static void keep_whole_bytes(struct flow_key *mask)
{
    uint8_t headers = mask->headers;

    for (size_t i = 0; i < sizeof mask->bytes; i++)
        mask->bytes[i] = mask->bytes[i] == UINT8_MAX ? UINT8_MAX : 0;
    mask->headers = headers & KEY_HAS_NETWORK;
}

/* Drops what filter sets vary most: the protocol, its ports, and the odd bytes of IPv4 prefixes. */
static void keep_coarse_addresses(struct flow_key *mask)
{
    uint8_t *addresses = &mask->bytes[offsetof(struct flow_key, ipv4_src)];

    mask->ip_proto = 0;
    memset(mask->transport, 0, sizeof mask->transport);
    for (size_t i = 0; i < 2 * sizeof mask->ipv4_src; i += 2)
        addresses[i] &= addresses[i + 1];
}

static bool has_merged_subtable(const struct layout *layout, const struct flow_key *bits)
{
    const struct mask *mask = mask_find(bits);

    for (unsigned at = 0; at < layout->count; at++) {
        const struct subtable *subtable = layout->slots[at].subtable;

        if (subtable->ops->kind == SUBTABLE_MERGED && subtable->mask == mask)
            return true;
    }
    return false;
}

/* The loosest that the layout lacks, since those that it has have refused the rule. */
static struct subtable *create_merged_subtable(const struct layout *layout, const struct rule *rule)
{
    struct flow_key masks[3];
    struct mask *mask;
    struct subtable *subtable;
    unsigned chosen = 0;

    masks[2] = masks[1] = rule->mask->bits;
    keep_whole_bytes(&masks[1]);
    masks[0] = masks[1];
    keep_coarse_addresses(&masks[0]);
    while (chosen < ARRAY_SIZE(masks) - 1 && has_merged_subtable(layout, &masks[chosen]))
        chosen++;
    mask = mask_intern(&masks[chosen]);
    subtable = subtable_hash_create_merged(mask);
    mask_release(mask);
    return subtable;
}

static bool place_in_present_subtable(struct layout *layout, uint32_t rule)
{
    for (enum subtable_kind kind = 0; kind < SUBTABLE_KINDS; kind++) {
        for (unsigned at = 0; at < layout->count; at++) {
            enum subtable_answer answer =
                layout->slots[at].subtable->ops->kind == kind ? offer(layout, at, rule) : SUBTABLE_REFUSED;

            if (answer == SUBTABLE_OUTGROWN)
                grow(layout, at, rule);
            if (answer != SUBTABLE_REFUSED)
                return true;
        }
    }
    return false;
}

static void place(struct layout *layout, uint32_t rule, bool merge)
{
    struct subtable *subtable;

    task_yield();
    if (place_in_present_subtable(layout, rule))
        return;
    subtable = merge ? create_merged_subtable(layout, rule_at(rule)) : subtable_for_one_mask(&rule, 1);
    offer(layout, add_subtable(layout, subtable), rule);
}

void layout_place(struct layout *layout, uint32_t rule)
{
    place(layout, rule, layout->count >= FEW_SUBTABLES);
}

bool layout_replace(struct layout *layout, uint32_t rule, uint32_t successor)
{
    for (unsigned at = 0; at < layout->count; at++) {
        struct subtable *subtable = layout->slots[at].subtable;

        if (!subtable->ops->replace(subtable, rule, successor))
            continue;
        if (successor)
            note_rank(layout, at, successor);
        else if (--layout->slots[at].n_rules == 0)
            layout_retire(layout, at);
        return true;
    }
    return false;
}

static size_t plan_prefixes(struct layout *layout, uint32_t *rules, size_t n)
{
    struct prefix_family family;

    while (layout->count < FEW_SUBTABLES && prefix_family_find(&family, rules, n))
        n = fill(layout, add_subtable(layout, subtable_prefix_create(&family, n)), rules, n);
    return n;
}

static size_t tally_masks(const uint32_t *rules, size_t n)
{
    size_t n_masks = 0;

    for (size_t i = 0; i < n; i++) {
        rule_at(rules[i])->mask->tally = 0;
        task_yield();
    }
    for (size_t i = 0; i < n; i++) {
        n_masks += rule_at(rules[i])->mask->tally++ == 0;
        task_yield();
    }
    return n_masks;
}

/* Moves the rules of the mask to the back of the array, and counts the others. */
static size_t set_apart(uint32_t *rules, size_t n, const struct mask *mask)
{
    size_t n_others = 0;

    for (size_t i = 0; i < n; i++) {
        uint32_t rule = rules[i];

        if (rule_at(rule)->mask != mask) {
            rules[i] = rules[n_others];
            rules[n_others++] = rule;
        }
        task_yield();
    }
    return n_others;
}

static size_t plan_common_masks(struct layout *layout, uint32_t *rules, size_t n)
{
    size_t enough = tally_masks(rules, n) <= FEW_SUBTABLES ? 1 : MAX(2, n / COMMON_MASK_SHARE);

    for (size_t i = 0; i < n;) {
        const struct mask *mask = rule_at(rules[i])->mask;

        task_yield();
        if (mask->tally < enough) {
            i++;
            continue;
        }
        n = set_apart(rules, n, mask);
        fill(layout, add_subtable(layout, subtable_for_one_mask(rules + n, mask->tally)), rules + n,
             mask->tally);
    }
    return n;
}

static int by_falling_rank(const void *a, const void *b)
{
    task_yield();
    return (int)rule_at(*(const uint32_t *)b)->rank - (int)rule_at(*(const uint32_t *)a)->rank;
}

static void plan_more(struct layout *layout, uint32_t *rules, size_t n)
{
    n = plan_prefixes(layout, rules, n);
    n = plan_common_masks(layout, rules, n);
    /* High priorities first: they then share few subtables, and a lookup that finds one can stop early. */
    qsort(rules, n, sizeof *rules, by_falling_rank);
    for (size_t i = 0; i < n; i++)
        place(layout, rules[i], true);
}

/* Counts the tree's rules anew, moves the others to the front of the array, and counts those. */
static size_t count_in_tree(struct layout *layout, unsigned at, uint32_t *rules, size_t n)
{
    size_t n_others = 0;

    for (size_t i = 0; i < n; i++) {
        if (subtable_tree_has(layout->slots[at].subtable, rules[i]))
            note_rank(layout, at, rules[i]);
        else
            rules[n_others++] = rules[i];
        task_yield();
    }
    layout->slots[at].n_rules = n - n_others;
    if (n_others == n)
        layout_retire(layout, at);
    return n_others;
}

void layout_plan(struct layout *layout, uint32_t *rules, size_t n)
{
    for (unsigned at = layout->count; at-- > 0;) {
        if (layout->slots[at].subtable->ops->kind != SUBTABLE_TREE)
            layout_retire(layout, at);
    }
    plan_more(layout, rules, layout->count > 0 ? count_in_tree(layout, 0, rules, n) : n);
}

bool layout_would_be_plain(const uint32_t *rules, size_t n)
{
    struct prefix_family family;
    bool has_family = prefix_family_find(&family, rules, n);
    size_t in_family = 0;
    size_t commonest = 0;

    tally_masks(rules, n);
    for (size_t i = 0; i < n; i++) {
        const struct rule *rule = rule_at(rules[i]);
        struct prefix prefix;

        commonest = MAX(commonest, rule->mask->tally);
        in_family += has_family && prefix_family_prefix_of(&family, rule, &prefix) &&
                     prefix_family_admit(&family, prefix.length, rule->rank);
        task_yield();
    }
    return MAX(commonest, in_family) > n - n / 4;
}

void layout_add_tree(struct layout *layout, struct subtable *tree, uint32_t *rules, size_t n)
{
    plan_more(layout, rules, count_in_tree(layout, add_subtable(layout, tree), rules, n));
}

bool layout_has_tree(const struct layout *layout)
{
    for (unsigned at = 0; at < layout->count; at++) {
        if (layout->slots[at].subtable->ops->kind == SUBTABLE_TREE)
            return true;
    }
    return false;
}

void layout_clear(struct layout *layout)
{
    while (layout->count > 0)
        layout_retire(layout, layout->count - 1);
    free(layout->slots);
    layout->slots = NULL;
}
