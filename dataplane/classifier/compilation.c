#include "classifier/compilation.h"

#include <stdlib.h>

#include "classifier/tree_job.h"
#include "lib/memory.h"
#include "lib/task.h"

#define MAX_PLAIN_SUBTABLES 3
#define LARGE_SUBTABLE 16384
#define REST_PER_INTERVAL 2 /* so that constant changes keep a thread busy for a third of the time */

/* The subtables that a tree would replace. */
struct survey {
    size_t n_table_rules;
    size_t n_rules;
    unsigned n_subtables;
    unsigned cost;
    bool has_merged;
    const struct layout_slot *tree;
};

static bool stays(const struct layout_slot *slot, size_t n_table_rules)
{
    return slot->subtable->ops->kind < SUBTABLE_MERGED &&
           slot->n_rules * (slot->n_rules >= LARGE_SUBTABLE ? 4 : 2) > n_table_rules;
}

static struct survey take_survey(const struct layout *layout)
{
    struct survey survey = {0};

    for (unsigned at = 0; at < layout->count; at++)
        survey.n_table_rules += layout->slots[at].n_rules;
    for (const struct layout_slot *slot = layout->slots; slot < layout->slots + layout->count; slot++) {
        if (stays(slot, survey.n_table_rules))
            continue;
        survey.n_rules += slot->n_rules;
        survey.n_subtables++;
        survey.cost += slot->subtable->cost;
        survey.has_merged |= slot->subtable->ops->kind == SUBTABLE_MERGED;
        survey.tree = slot->subtable->ops->kind == SUBTABLE_TREE ? slot : survey.tree;
    }
    return survey;
}

static uint32_t *collect(const struct layout *layout, const struct survey *survey)
{
    uint32_t *rules = memory_resize(NULL, survey->n_rules * sizeof *rules);
    uint32_t *end = rules;

    for (const struct layout_slot *slot = layout->slots; slot < layout->slots + layout->count; slot++) {
        if (!stays(slot, survey->n_table_rules)) {
            slot->subtable->ops->collect(slot->subtable, end);
            end += slot->n_rules;
        }
    }
    return rules;
}

static bool is_wanted(const struct compilation *compilation, const struct survey *survey, bool is_at_rest)
{
    if (compilation->is_futile)
        return false;
    if (!survey->tree)
        return survey->n_subtables > MAX_PLAIN_SUBTABLES || survey->has_merged;
    /* One subtable for the newcomers is bearable while they keep coming. */
    return survey->n_subtables > (is_at_rest ? 1 : 2) || survey->tree->n_rules < compilation->tree_size / 2;
}

/* Some of the tree's rules may be in a subtable that has come to stay meanwhile. Replacing a rule by itself
 * asks whether a subtable has it. */
static void remove_staying_rules(struct subtable *tree, const struct layout *layout,
                                 const struct survey *survey, size_t n_compiled)
{
    uint32_t *rules = memory_zeroed((n_compiled + 1) * sizeof *rules);

    tree->ops->collect(tree, rules);
    for (const struct layout_slot *slot = layout->slots; slot < layout->slots + layout->count; slot++) {
        for (const uint32_t *rule = rules; stays(slot, survey->n_table_rules) && *rule; rule++) {
            if (slot->subtable->ops->replace(slot->subtable, *rule, *rule))
                tree->ops->replace(tree, *rule, 0);
            task_yield();
        }
    }
    free(rules);
}

static void adopt(struct compilation *compilation, struct layout *layout, struct subtable *tree)
{
    struct survey survey = take_survey(layout);
    uint32_t *rules;

    if (!survey.tree && tree->cost >= survey.cost) {
        tree->ops->destroy(tree);
        compilation->is_futile = true;
        return;
    }
    remove_staying_rules(tree, layout, &survey, compilation->tree_size);
    rules = collect(layout, &survey);
    for (unsigned at = layout->count; at-- > 0;) {
        if (!stays(&layout->slots[at], survey.n_table_rules))
            layout_retire(layout, at);
    }
    layout_add_tree(layout, tree, rules, survey.n_rules);
    free(rules);
}

static enum compilation_state start(struct compilation *compilation, const struct layout *layout,
                                    const struct survey *survey)
{
    uint32_t *rules = collect(layout, survey);
    bool wants_plan = survey->tree && survey->n_rules == survey->n_table_rules &&
                      layout_would_be_plain(rules, survey->n_rules);

    if (!wants_plan) {
        compilation->job = tree_job_start(rules, survey->n_rules);
        compilation->tree_size = compilation->job ? survey->n_rules : compilation->tree_size;
    }
    free(rules);
    return wants_plan ? COMPILATION_WANTS_PLAN : COMPILATION_BUSY;
}

enum compilation_state compilation_advance(struct compilation *compilation, struct layout *layout,
                                           bool is_at_rest)
{
    struct survey survey;

    if (compilation->job && !tree_job_is_done(compilation->job)) {
        compilation->intervals += REST_PER_INTERVAL;
        return COMPILATION_BUSY;
    }
    if (compilation->job) {
        struct subtable *tree = tree_job_finish(compilation->job);

        compilation->job = NULL;
        compilation->is_futile = !tree;
        if (tree)
            adopt(compilation, layout, tree);
    }
    if (compilation->intervals > 0 && !is_at_rest) {
        compilation->intervals--;
        return COMPILATION_BUSY;
    }
    compilation->intervals = 0;
    survey = take_survey(layout);
    return is_wanted(compilation, &survey, is_at_rest) ? start(compilation, layout, &survey)
                                                       : COMPILATION_SETTLED;
}

void compilation_note_removal(struct compilation *compilation, uint32_t rule)
{
    if (compilation->job)
        tree_job_note_removal(compilation->job, rule);
}

void compilation_cancel(struct compilation *compilation)
{
    struct subtable *tree = compilation->job ? tree_job_finish(compilation->job) : NULL;

    if (tree)
        tree->ops->destroy(tree);
    *compilation = (struct compilation){0};
}
