#include "classifier/classifier.h"

#include <stdlib.h>
#include <string.h>

#include "classifier/shadowed.h"
#include "classifier/view.h"
#include "lib/memory.h"
#include "lib/task.h"

/* A plan takes time in proportion to the table, so it waits for changes in proportion too: as many as
 * the table had rules while they keep coming, and a share of that once they pause. */
#define MIN_CHANGES_WHILE_BUSY 16
#define CHANGED_SHARE_AT_REST 16

/* A transaction gets new subtables for the whole table if it changes this many rules, and half of them. */
#define MIN_CHANGES_FOR_REBUILD 512

struct classifier_stage {
    struct classifier_entry **touched; /* those that have become the top of their match, or ceased to be */
    size_t n_touched;
    size_t room;
    uint32_t *added;
    size_t n_added;
    struct layout incoming; /* has the added rules, or all if it rebuilds */
    struct layout outgoing; /* has the removed rules */
    bool rebuilds;
};

static const struct layout no_subtables;

unsigned classifier_lookup(const struct classifier *classifier, const struct flow_key *const *keys,
                           unsigned n, uint32_t *found)
{
    const struct classifier_view *view;
    unsigned epoch;

    /* A reader could pass one place before a rule arrives there and reach another after its predecessor
     * has left. The epoch shows that this may have happened. */
    do {
        epoch = OBSERVE(&classifier->epoch);
        view = RCU_OBSERVE(classifier->views);
        if (!view) {
            memset(found, 0, n * sizeof *found);
            return 0;
        }
        view->slots[0].subtable->ops->lookup(view->slots[0].subtable, keys, n, found);
        if (view->count > 1)
            view_search_other_subtables(view, keys, n, found);
    } while (UNLIKELY(epoch != OBSERVE(&classifier->epoch)));
    return view->cost;
}

static void publish_in(struct classifier *classifier, unsigned snapshot, struct classifier_view *view)
{
    if (classifier->views[snapshot] != classifier->views[!snapshot])
        rcu_defer(free, classifier->views[snapshot]);
    PUBLISH(&classifier->views[snapshot], view);
}

static void publish(struct classifier *classifier)
{
    struct layout *layout = &classifier->layout;
    struct classifier_view *view;

    if (!layout->changed)
        return;
    view = view_create(layout, &no_subtables);
    for (unsigned snapshot = 0; snapshot < RCU_SNAPSHOTS; snapshot++)
        publish_in(classifier, snapshot, view);
    if (!view) {
        compilation_cancel(&classifier->compilation);
        layout_clear(layout);
    }
    layout->changed = false;
}

static void plan(struct classifier *classifier, struct layout *layout)
{
    uint32_t *rules = memory_resize(NULL, classifier->matches.count * sizeof *rules);
    size_t n = 0;

    HASH_SET_FOREACH (link, &classifier->matches) {
        rules[n++] = CONTAINER_OF(link, struct classifier_entry, link)->rule;
        task_yield();
    }
    layout_plan(layout, rules, n);
    free(rules);
    classifier->planned_size = n;
    classifier->changes_since_plan = 0;
    classifier->compilation.is_futile = false;
}

static bool plan_is_due(const struct classifier *classifier)
{
    return classifier->layout.count > 1 &&
           classifier->changes_since_plan >= MAX(MIN_CHANGES_WHILE_BUSY, classifier->planned_size);
}

static void finish_change(struct classifier *classifier)
{
    if (classifier->stage)
        return;
    classifier->changes_since_plan++;
    classifier->changed_since_tuning = true;
    if (plan_is_due(classifier))
        plan(classifier, &classifier->layout);
    /* One subtable is as good as a plan could make it. */
    if (classifier->layout.count == 1)
        classifier->planned_size = MAX(classifier->planned_size, classifier->matches.count);
    publish(classifier);
}

bool classifier_tune(struct classifier *classifier)
{
    size_t size = classifier->matches.count;
    bool has_shrunk = size < classifier->planned_size / 4;
    bool is_at_rest = !classifier->changed_since_tuning;
    enum compilation_state state;

    classifier->changed_since_tuning = false;
    if (is_at_rest && classifier->changes_since_plan > size / CHANGED_SHARE_AT_REST &&
        (classifier->layout.count > 1 || has_shrunk))
        plan(classifier, &classifier->layout);
    state = compilation_advance(&classifier->compilation, &classifier->layout, is_at_rest);
    if (state == COMPILATION_WANTS_PLAN) {
        layout_clear(&classifier->layout);
        plan(classifier, &classifier->layout);
    }
    publish(classifier);
    return !is_at_rest || state != COMPILATION_SETTLED;
}

static uint64_t hash_match(const struct mask *mask, const struct flow_key *value)
{
    return mask_hash(mask, mask->n_words, hash_mix(hash_seed, mask->link.hash), value);
}

struct classifier_entry *classifier_find_top(const struct classifier *classifier, const struct mask *mask,
                                             const struct flow_key *value)
{
    uint64_t hash = hash_match(mask, value);

    HASH_SET_FOREACH_WITH_HASH (link, &classifier->matches, hash) {
        struct classifier_entry *entry = CONTAINER_OF(link, struct classifier_entry, link);

        if (rule_at(entry->rule)->mask == mask && rule_matches(rule_at(entry->rule), value))
            return entry;
    }
    return NULL;
}

static uint32_t rank_of(const struct classifier_entry *entry)
{
    return entry ? rule_at(entry->rule)->rank : 0;
}

struct classifier_entry *classifier_find(const struct classifier *classifier, const struct match *match,
                                         uint16_t priority)
{
    const struct mask *mask = mask_find(&match->mask);
    struct classifier_entry *entry = mask ? classifier_find_top(classifier, mask, &match->value) : NULL;

    if (entry && rank_of(entry) > priority + 1U)
        entry = shadowed_below(entry->shadowed, priority + 2U);
    return rank_of(entry) == priority + 1U ? entry : NULL;
}

static void before_removal(struct classifier *classifier)
{
    if (classifier->inserted_in_epoch)
        PUBLISH(&classifier->epoch, classifier->epoch + 1);
    classifier->inserted_in_epoch = false;
}

/* Puts `successor` in place of `rule`, which has the same match. Either may be 0. */
static void change_layout(struct classifier *classifier, uint32_t rule, uint32_t successor)
{
    if (!rule) {
        layout_place(&classifier->layout, successor);
        return;
    }
    before_removal(classifier);
    if (layout_replace(&classifier->layout, rule, successor) || !successor)
        return;
    /* Its subtable cannot take the successor's priority: make before break. */
    layout_place(&classifier->layout, successor);
    publish(classifier);
    classifier->inserted_in_epoch = true;
    before_removal(classifier);
    layout_replace(&classifier->layout, rule, 0);
}

static void set_top(struct classifier *classifier, struct classifier_entry *entry, bool is_top)
{
    struct classifier_stage *stage = classifier->stage;

    if (!entry)
        return;
    entry->is_top = is_top;
    if (!stage) {
        entry->is_placed = is_top;
        return;
    }
    if (stage->n_touched == stage->room) {
        stage->room = MAX(64, 2 * stage->room);
        stage->touched = memory_resize(stage->touched, stage->room * sizeof(struct classifier_entry *));
    }
    stage->touched[stage->n_touched++] = entry;
}

/* Makes `successor` the top entry of its match in place of `top`. Either may be NULL. A `top` that is
 * outranked stays, shadowed. */
static void succeed(struct classifier *classifier, struct classifier_entry *top,
                    struct classifier_entry *successor, uint64_t hash)
{
    if (successor)
        hash_set_insert(&classifier->matches, &successor->link, hash);
    if (top) {
        hash_set_remove(&classifier->matches, &top->link);
        compilation_note_removal(&classifier->compilation, top->rule);
    }
    if (top && successor && rank_of(successor) > rank_of(top))
        shadowed_insert(&successor->shadowed, top);
    set_top(classifier, top, false);
    set_top(classifier, successor, true);
    if (!classifier->stage)
        change_layout(classifier, top ? top->rule : 0, successor ? successor->rule : 0);
}

void classifier_insert(struct classifier *classifier, struct classifier_entry *entry)
{
    const struct rule *rule = rule_at(entry->rule);
    struct classifier_entry *above;
    struct flow_key value;

    rule_get_value(rule, &value);
    above = classifier_find_top(classifier, rule->mask, &value);
    if (above && rank_of(above) > rule->rank) {
        shadowed_insert(&above->shadowed, entry);
        return;
    }
    entry->shadowed = above ? above->shadowed : NULL;
    succeed(classifier, above, entry, hash_match(rule->mask, &value));
    classifier->inserted_in_epoch = true;
    finish_change(classifier);
}

void classifier_remove(struct classifier *classifier, struct classifier_entry *entry)
{
    const struct rule *rule = rule_at(entry->rule);
    struct classifier_entry *successor;
    struct classifier_entry *above;
    struct flow_key value;

    rule_get_value(rule, &value);
    above = classifier_find_top(classifier, rule->mask, &value);
    if (above != entry) {
        shadowed_remove(&above->shadowed, entry);
        return;
    }
    successor = shadowed_below(entry->shadowed, rule->rank);
    if (successor) {
        shadowed_remove(&entry->shadowed, successor);
        successor->shadowed = entry->shadowed;
    }
    succeed(classifier, entry, successor, entry->link.hash);
    finish_change(classifier);
}

void classifier_stage(struct classifier *classifier)
{
    if (!classifier->stage)
        classifier->stage = memory_zeroed(sizeof *classifier->stage);
}

/* Lists the rules that the subtables gain, or lose, and notes that as done. The caller frees the list. */
static uint32_t *take_changes(struct classifier_stage *stage, bool gains, size_t *n)
{
    uint32_t *rules = memory_resize(NULL, stage->n_touched * sizeof *rules);

    *n = 0;
    for (size_t i = 0; i < stage->n_touched; i++) {
        struct classifier_entry *entry = stage->touched[i];

        if (entry->is_top == gains && entry->is_placed != gains) {
            entry->is_placed = gains;
            rules[(*n)++] = entry->rule;
        }
        task_yield();
    }
    return rules;
}

static void plan_apart(struct layout *layout, const uint32_t *rules, size_t n)
{
    uint32_t *copy = memcpy(memory_resize(NULL, n * sizeof *copy), rules, n * sizeof *copy);

    layout_plan(layout, copy, n);
    free(copy);
}

/* Moves the rules to subtables that only the present snapshot has. Its readers find each of them throughout.
 */
static void move_out(struct classifier *classifier, const uint32_t *rules, size_t n)
{
    struct layout *outgoing = &classifier->stage->outgoing;

    plan_apart(outgoing, rules, n);
    publish_in(classifier, rcu_snapshot, view_create(&classifier->layout, outgoing));
    classifier->inserted_in_epoch = true;
    for (size_t i = 0; i < n; i++) {
        change_layout(classifier, rules[i], 0);
        task_yield();
    }
}

void classifier_prepare_staged(struct classifier *classifier)
{
    struct classifier_stage *stage = classifier->stage;
    uint32_t *removed;
    size_t n_removed;
    size_t n_changes;

    if (!stage)
        return;
    removed = take_changes(stage, false, &n_removed);
    stage->added = take_changes(stage, true, &stage->n_added);
    n_changes = n_removed + stage->n_added;
    stage->rebuilds = n_changes > MAX(MIN_CHANGES_FOR_REBUILD, classifier->matches.count / 2);
    classifier->changes_since_plan += n_changes;
    if (stage->rebuilds) {
        plan(classifier, &stage->incoming);
    } else {
        if (n_removed > 0)
            move_out(classifier, removed, n_removed);
        plan_apart(&stage->incoming, stage->added, stage->n_added);
    }
    publish_in(classifier, !rcu_snapshot,
               view_create(stage->rebuilds ? &no_subtables : &classifier->layout, &stage->incoming));
    free(removed);
}

void classifier_finish_staged(struct classifier *classifier)
{
    struct classifier_stage *stage = classifier->stage;

    if (!stage)
        return;
    if (stage->rebuilds)
        SWAP(classifier->layout, stage->incoming);
    /* Readers find each of these among the incoming subtables until the layout is published again. */
    for (size_t i = 0; !stage->rebuilds && i < stage->n_added; i++)
        layout_place(&classifier->layout, stage->added[i]);
    classifier->layout.changed = true;
    classifier_forget_staged(classifier);
    finish_change(classifier);
}

void classifier_forget_staged(struct classifier *classifier)
{
    struct classifier_stage *stage = classifier->stage;

    if (!stage)
        return;
    layout_clear(&stage->incoming);
    layout_clear(&stage->outgoing);
    free(stage->touched);
    free(stage->added);
    free(stage);
    classifier->stage = NULL;
}
