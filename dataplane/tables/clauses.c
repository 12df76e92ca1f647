#include "tables/clauses.h"

#include <stdlib.h>

#include "lib/memory.h"

static uint64_t hash_set_of(const struct mask *mask, uint32_t rank)
{
    return hash_mix(hash_mix(hash_seed, (uintptr_t)mask), rank);
}

static struct clause_set *find_set(const struct clauses *clauses, const struct mask *mask, uint32_t rank)
{
    const uint64_t hash = hash_set_of(mask, rank);

    HASH_SET_FOREACH_WITH_HASH (link, &clauses->by_mask, hash) {
        struct clause_set *set = CONTAINER_OF(link, struct clause_set, link);

        if (set->mask == mask && set->rank == rank)
            return set;
    }
    return NULL;
}

static int by_falling_rank(const void *a, const void *b)
{
    return (int)(*(struct clause_set *const *)b)->rank - (int)(*(struct clause_set *const *)a)->rank;
}

static void publish(struct clauses *clauses)
{
    struct clause_view *old = clauses->view;
    struct clause_view *view = NULL;

    if (clauses->by_mask.count > 0) {
        view = memory_zeroed(sizeof *view + clauses->by_mask.count * sizeof(struct clause_set *));
        HASH_SET_FOREACH (link, &clauses->by_mask)
            view->sets[view->count++] = CONTAINER_OF(link, struct clause_set, link);
        qsort(view->sets, view->count, sizeof(struct clause_set *), by_falling_rank);
    }
    PUBLISH(&clauses->view, view);
    if (old)
        rcu_defer(free, old);
}

struct classifier *clauses_classifier_for(struct clauses *clauses, const struct rule *rule)
{
    struct clause_set *set = find_set(clauses, rule->mask, rule->rank);

    if (!set) {
        set = memory_aligned(sizeof *set);
        set->mask = rule->mask;
        set->rank = rule->rank;
        hash_set_insert(&clauses->by_mask, &set->link, hash_set_of(set->mask, set->rank));
        publish(clauses);
    }
    return &set->classifier;
}

struct classifier_entry *clauses_find(const struct clauses *clauses, const struct match *match,
                                      uint16_t priority)
{
    const struct clause_set *set =
        clauses->by_mask.count > 0 ? find_set(clauses, mask_find(&match->mask), priority + 1U) : NULL;

    return set ? classifier_find(&set->classifier, match, priority) : NULL;
}

void clauses_for_each_classifier(struct clauses *clauses, void (*step)(struct classifier *classifier))
{
    const struct clause_view *view = clauses->view;

    for (unsigned i = 0; view && i < view->count; i++)
        step(&view->sets[i]->classifier);
}

bool clauses_tune(struct clauses *clauses)
{
    const struct clause_view *view = clauses->view;
    bool call_again = false;

    if (!view)
        return false;
    for (unsigned i = 0; i < view->count; i++)
        call_again |= classifier_tune(&view->sets[i]->classifier);
    /* Nothing below yields, so nothing is reclaimed before the new view is out. */
    for (unsigned i = 0; i < view->count; i++) {
        if (view->sets[i]->classifier.matches.count == 0) {
            hash_set_remove(&clauses->by_mask, &view->sets[i]->link);
            rcu_defer(free, view->sets[i]);
        }
    }
    if (clauses->by_mask.count != view->count)
        publish(clauses);
    return call_again;
}
