#include "classifier/tree_build.h"

#include <stdlib.h>
#include <string.h>

#include "classifier/tree_choice.h"
#include "lib/hash_set.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"

#define LIST_LENGTH 3 /* so few rules are just tested in turn */
#define MAX_DEPTH 64
#define MAX_GROWTH 4 /* once copying has multiplied a set's rules by this, its cuts copy no more */
#define MAX_SIZE ((size_t)1 << 30)
#define SMALL_SIZE ((size_t)256 << 10) /* up to this it asks for no memory */
#define TRIAL_WALKS 512

/* A step, and the best rank that a walk from it can find. */
struct exit {
    uint32_t step;
    uint32_t top_rank;
};

struct builder {
    struct tree *tree;
    const struct tree_source *source;
    const atomic_bool *cancelled;
    bool has_failed;
    size_t room;
    size_t places_room;
    uint32_t *latest_tests; /* by index in the source: lists that end alike share their ends */
    uint32_t tally[1 << TREE_MAX_WIDTH];
};

/* The rules below each slot of a cut. */
struct split {
    unsigned n_slots;
    uint32_t *starts; /* in `members`, for each slot and for the end */
    uint32_t *members;
    uint32_t *first_alike; /* the lowest slot with the same rules */
    size_t n_distinct;     /* members of the slots that are the first of their kind */
    uint32_t *aside;
    size_t n_aside;
};

/* Moves the steps. What fits in a cache line does not straddle two. */
static uint32_t allocate(struct builder *builder, size_t size)
{
    struct tree *tree = builder->tree;
    size_t at = roundup(tree->size, sizeof(uint64_t));

    if (size <= CACHE_LINE && at % CACHE_LINE + size > CACHE_LINE)
        at = roundup(at, CACHE_LINE);
    if (at + size > builder->room) {
        /* The steps are copied at the end, and their places take room too. */
        builder->has_failed |= at > SMALL_SIZE && !builder->has_failed && !memory_budget_can_spare(4 * at);
        builder->room = at + size + (builder->has_failed ? SMALL_SIZE : at + size);
        tree->steps = memory_resize(tree->steps, builder->room);
    }
    tree->size = at + size;
    builder->has_failed |= tree->size > MAX_SIZE;
    return (uint32_t)at;
}

static uint32_t add_test(struct builder *builder, uint32_t member, uint32_t if_failed, struct exit exit)
{
    const struct tree_test *rule = tree_source_rule(builder->source, member);
    const size_t size = tree_test_size(builder->source->words.count);
    const uint32_t if_passed = exit.top_rank > rule->rank ? exit.step : TREE_END;
    struct tree *tree = builder->tree;
    uint32_t step = builder->latest_tests[member];
    struct tree_test *test;

    if (step && tree_test_at(tree->steps, step)->next[false] == if_failed &&
        tree_test_at(tree->steps, step)->next[true] == if_passed)
        return step;
    step = builder->latest_tests[member] = allocate(builder, size) | TREE_IS_TEST;
    test = memcpy(tree_test_at(tree->steps, step), rule, size);
    test->next[false] = if_failed;
    test->next[true] = if_passed;
    if (tree->n_places == builder->places_room) {
        builder->places_room = 2 * tree->n_places + builder->source->n_rules;
        tree->places = memory_resize(tree->places, builder->places_room * sizeof *tree->places);
    }
    tree->places[tree->n_places++] = (struct tree_place){rule->rule, step};
    return step;
}

static size_t slot_size(const struct split *split, unsigned slot)
{
    return split->starts[slot + 1] - split->starts[slot];
}

static void find_alike(struct split *split)
{
    const unsigned n_buckets = 2 * split->n_slots;
    uint32_t *buckets = memory_zeroed(n_buckets * sizeof *buckets); /* slots, plus one */

    for (unsigned slot = 0; slot < split->n_slots; slot++) {
        const uint32_t *members = split->members + split->starts[slot];
        size_t size = slot_size(split, slot);
        uint64_t at = hash_bytes(0, members, size * sizeof *members) % n_buckets;

        for (; buckets[at]; at = (at + 1) % n_buckets) {
            unsigned other = buckets[at] - 1;

            if (slot_size(split, other) == size &&
                memcmp(split->members + split->starts[other], members, size * sizeof *members) == 0)
                break;
        }
        if (!buckets[at]) {
            buckets[at] = slot + 1;
            split->n_distinct += size;
        }
        split->first_alike[slot] = buckets[at] - 1;
    }
    free(buckets);
}

static struct split split_set(const struct tree_source *source, const struct tree_set *set,
                              struct tree_choice choice)
{
    struct split split = {.n_slots = choice.window.mask + 1U};

    split.starts = memory_zeroed((split.n_slots + 1) * sizeof *split.starts);
    split.first_alike = memory_zeroed(split.n_slots * sizeof *split.first_alike);
    split.aside = memory_resize(NULL, set->count * sizeof *split.aside);
    for (size_t i = 0; i < set->count; i++) {
        struct tree_span span = tree_span_of(tree_source_rule(source, set->members[i]), choice.window);

        if ((unsigned)__builtin_popcount(span.open) > choice.most_open) {
            split.aside[split.n_aside++] = set->members[i];
            continue;
        }
        TREE_SPAN_FOREACH (slot, span)
            split.starts[slot]++;
    }
    for (unsigned slot = 0; slot < split.n_slots; slot++)
        split.starts[slot + 1] += split.starts[slot];
    split.members = memory_resize(NULL, split.starts[split.n_slots] * sizeof *split.members);
    /* Filling from the back keeps the order, and turns each slot's end into its start. */
    for (size_t i = set->count; i-- > 0;) {
        struct tree_span span = tree_span_of(tree_source_rule(source, set->members[i]), choice.window);

        if ((unsigned)__builtin_popcount(span.open) > choice.most_open)
            continue;
        TREE_SPAN_FOREACH (slot, span)
            split.members[--split.starts[slot]] = set->members[i];
    }
    find_alike(&split);
    return split;
}

static struct exit add_set(struct builder *builder, const struct tree_set *set, struct exit exit,
                           unsigned depth, float growth);

static uint32_t add_cut(struct builder *builder, const struct tree_set *set, struct tree_choice choice,
                        struct exit exit, unsigned depth, float growth)
{
    struct split split = split_set(builder->source, set, choice);
    uint32_t step = allocate(builder, sizeof(struct tree_cut) + split.n_slots * sizeof step) | TREE_IS_CUT;
    struct tree_set below = *set;

    below.members = split.aside;
    below.count = split.n_aside;
    exit = add_set(builder, &below, exit, depth + 1, growth);
    growth *= (float)split.n_distinct / (float)(set->count - split.n_aside);
    below.may_copy = growth < MAX_GROWTH;
    below.decided[choice.window.word] |= (uint64_t)choice.window.mask << choice.window.shift;
    for (unsigned slot = 0; slot < split.n_slots; slot++) {
        uint32_t next;

        below.members = split.members + split.starts[slot];
        below.count = slot_size(&split, slot);
        next = split.first_alike[slot] == slot
                   ? add_set(builder, &below, exit, depth + 1, growth).step
                   : tree_cut_at(builder->tree->steps, step)->next[split.first_alike[slot]];
        tree_cut_at(builder->tree->steps, step)->next[slot] = next;
    }
    choice.window.word = builder->source->words.at[choice.window.word];
    tree_cut_at(builder->tree->steps, step)->window = choice.window;
    free(split.starts);
    free(split.members);
    free(split.first_alike);
    free(split.aside);
    return step;
}

/* Adds the steps that search the set and then go on to `exit`. */
static struct exit add_set(struct builder *builder, const struct tree_set *set, struct exit exit,
                           unsigned depth, float growth)
{
    struct exit entry = exit;
    struct tree_choice choice;

    builder->has_failed |= *builder->cancelled;
    if (set->count == 0 || builder->has_failed)
        return exit;
    entry.top_rank = MAX(exit.top_rank, tree_source_rule(builder->source, set->members[0])->rank);
    if (set->count > LIST_LENGTH && depth < MAX_DEPTH &&
        tree_choose(builder->source, set, builder->tally, &choice)) {
        entry.step = add_cut(builder, set, choice, exit, depth, growth);
        tree_cut_at(builder->tree->steps, entry.step)->top_rank = entry.top_rank;
        return entry;
    }
    for (size_t i = set->count; !builder->has_failed && i-- > 0;)
        entry.step = add_test(builder, set->members[i], entry.step, exit);
    return entry;
}

static size_t count_steps(const struct tree *tree, const struct flow_key *key)
{
    uint32_t best_rank = 0;
    size_t count = 0;

    for (uint32_t step = tree->root; step != TREE_END; count++) {
        if (step & TREE_IS_CUT) {
            const struct tree_cut *cut = tree_cut_at(tree->steps, step);

            step = cut->next[tree_window_of(cut->window, key->words[cut->window.word])];
            step = cut->top_rank > best_rank ? step : TREE_END;
        } else {
            const struct tree_test *test = tree_test_at(tree->steps, step);

            if (tree_test_matches(test, tree->words.count, tree->words.at, key))
                best_rank = MAX(best_rank, test->rank);
            step = test->next[best_rank >= test->rank];
        }
    }
    return count;
}

static unsigned measure_walks(const struct tree *tree, const struct tree_source *source)
{
    struct flow_key key = {0};
    uint64_t noise = 0;
    size_t total = 0;

    for (size_t walk = 0; walk < TRIAL_WALKS; walk++) {
        const struct tree_test *rule = tree_source_rule(source, walk * source->n_rules / TRIAL_WALKS);

        for (unsigned i = 0; i < source->words.count; i++) {
            noise = hash_mix(noise, walk + 1);
            key.words[source->words.at[i]] = rule->words[i].value | (noise & ~rule->words[i].mask);
        }
        total += count_steps(tree, &key);
    }
    return howmany(total, TRIAL_WALKS);
}

static int by_falling_rank(const void *a, const void *b, void *source)
{
    return (int)tree_source_rule(source, *(const uint32_t *)b)->rank -
           (int)tree_source_rule(source, *(const uint32_t *)a)->rank;
}

static int by_rising_rule(const void *a, const void *b)
{
    return (int)((const struct tree_place *)a)->rule - (int)((const struct tree_place *)b)->rule;
}

bool tree_build(struct tree *tree, const struct tree_source *source, const atomic_bool *cancelled)
{
    struct builder *builder = memory_zeroed(sizeof *builder);
    uint32_t *members = memory_resize(NULL, source->n_rules * sizeof *members);
    struct tree_set all = {.members = members, .count = source->n_rules, .may_copy = true};
    uint8_t *unaligned;
    bool has_failed;

    *tree = (struct tree){.words = source->words};
    builder->tree = tree;
    builder->source = source;
    builder->cancelled = cancelled;
    builder->latest_tests = memory_zeroed(source->n_rules * sizeof *builder->latest_tests);
    for (size_t i = 0; i < source->n_rules; i++)
        members[i] = i;
    qsort_r(members, source->n_rules, sizeof *members, by_falling_rank, (void *)source);
    tree->root = add_set(builder, &all, (struct exit){TREE_END, 0}, 0, 1).step;
    has_failed = builder->has_failed;
    free(builder->latest_tests);
    free(builder);
    free(members);
    if (has_failed) {
        tree_clear(tree);
        return false;
    }
    unaligned = tree->steps;
    tree->steps = memcpy(memory_aligned(tree->size), unaligned, tree->size);
    free(unaligned);
    qsort(tree->places, tree->n_places, sizeof *tree->places, by_rising_rule);
    tree->mean_walk = measure_walks(tree, source);
    return true;
}

void tree_clear(struct tree *tree)
{
    free(tree->steps);
    free(tree->places);
    *tree = (struct tree){0};
}
