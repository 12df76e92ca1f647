#include "classifier/subtable_tree.h"

#include <stdlib.h>

#include "classifier/tree_build.h"
#include "lib/memory.h"
#include "lib/task.h"

#define COST_PER_STEP 2

struct tree_subtable {
    struct subtable subtable;
    struct tree tree;
};

/* The keys take their steps in turns, those at cuts and then those at tests, so that cache misses overlap
 * and no branch depends on a key. */
static ALWAYS_INLINE void lookup_words(unsigned n_words, const struct tree *restrict tree,
                                       const struct flow_key *const *keys, unsigned n,
                                       uint32_t *restrict found)
{
    uint8_t *const steps = tree->steps;
    uint64_t best[SUBTABLE_BURST] = {0};        /* the rank, and below it the rule */
    uint64_t at_cuts[SUBTABLE_BURST + 1] = {0}; /* the step, and below it the key's index */
    uint64_t at_tests[SUBTABLE_BURST + 1] = {0};
    size_t n_at_cuts = tree->root & TREE_IS_CUT ? n : 0;
    size_t n_at_tests = n - n_at_cuts;

    for (unsigned i = 0; i < n; i++)
        at_cuts[i] = at_tests[i] = (uint64_t)tree->root << 32 | i;
    while (n_at_cuts + n_at_tests > 0) {
        size_t count = n_at_cuts;

        n_at_cuts = 0;
        for (size_t j = 0; j < count; j++) {
            const struct tree_cut *cut = tree_cut_at(steps, at_cuts[j] >> 32);
            uint32_t i = (uint32_t)at_cuts[j];
            uint64_t next = cut->next[tree_window_of(cut->window, keys[i]->words[cut->window.word])];

            next &= -(uint64_t)(cut->top_rank > best[i] >> 32);
            __builtin_prefetch(steps + next);
            at_cuts[n_at_cuts] = at_tests[n_at_tests] = next << 32 | i;
            n_at_cuts += next & TREE_IS_CUT;
            n_at_tests += (next & TREE_IS_TEST) / TREE_IS_TEST;
        }
        count = n_at_tests;
        n_at_tests = 0;
        for (size_t j = 0; j < count; j++) {
            const struct tree_test *test = tree_test_at(steps, at_tests[j] >> 32);
            uint32_t i = (uint32_t)at_tests[j];
            uint32_t rule = OBSERVE(&test->rule);
            uint64_t offer = (uint64_t)test->rank << 32 | rule;
            uint64_t passes = tree_test_matches(test, n_words, tree->words.at, keys[i]) & (rule != 0);
            uint64_t next;

            best[i] = MAX(best[i], offer & -passes);
            next = test->next[best[i] >= offer];
            __builtin_prefetch(steps + next);
            at_cuts[n_at_cuts] = at_tests[n_at_tests] = next << 32 | i;
            n_at_cuts += next & TREE_IS_CUT;
            n_at_tests += (next & TREE_IS_TEST) / TREE_IS_TEST;
        }
    }
    for (unsigned i = 0; i < n; i++)
        found[i] = (uint32_t)best[i];
}

static void lookup(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                   uint32_t *found)
{
    const struct tree *tree = &((const struct tree_subtable *)subtable)->tree;

    WORDS_SPECIALISE(tree->words.count, lookup_words, tree, keys, n, found)
}

/* The first of the rule's places, or where it would be. */
static const struct tree_place *first_place(const struct tree *tree, uint32_t rule)
{
    size_t low = 0;

    for (size_t high = tree->n_places; low < high;) {
        size_t middle = (low + high) / 2;

        if (tree->places[middle].rule < rule)
            low = middle + 1;
        else
            high = middle;
    }
    return &tree->places[low];
}

bool subtable_tree_has(const struct subtable *subtable, uint32_t rule)
{
    const struct tree *tree = &((const struct tree_subtable *)subtable)->tree;
    const struct tree_place *place = first_place(tree, rule);

    return place < tree->places + tree->n_places && tree_test_at(tree->steps, place->test)->rule == rule;
}

static enum subtable_answer insert(struct subtable *subtable, uint32_t rule)
{
    return SUBTABLE_REFUSED;
}

/* A successor has another rank, and so another place among the tests. */
static bool replace(struct subtable *subtable, uint32_t rule, uint32_t successor)
{
    const struct tree *tree = &((struct tree_subtable *)subtable)->tree;

    if (successor || !subtable_tree_has(subtable, rule))
        return false;
    for (const struct tree_place *place = first_place(tree, rule);
         place < tree->places + tree->n_places && place->rule == rule; place++)
        PUBLISH(&tree_test_at(tree->steps, place->test)->rule, 0);
    return true;
}

static void collect(const struct subtable *subtable, uint32_t *rules)
{
    const struct tree *tree = &((const struct tree_subtable *)subtable)->tree;

    for (size_t i = 0; i < tree->n_places; i++) {
        const struct tree_place *place = &tree->places[i];

        if ((i == 0 || place->rule != place[-1].rule) && tree_test_at(tree->steps, place->test)->rule)
            *rules++ = place->rule;
        task_yield();
    }
}

static void destroy(void *object)
{
    tree_clear(&((struct tree_subtable *)object)->tree);
    free(object);
}

static const struct subtable_ops tree_ops = {
    .name = "tree",
    .kind = SUBTABLE_TREE,
    .lookup = lookup,
    .insert = insert,
    .replace = replace,
    .collect = collect,
    .destroy = destroy,
};

struct subtable *subtable_tree_create(const struct tree *tree)
{
    struct tree_subtable *subtable = memory_aligned(sizeof *subtable);

    subtable->subtable = (struct subtable){&tree_ops, NULL, COST_PER_STEP * tree->mean_walk};
    subtable->tree = *tree;
    return &subtable->subtable;
}
