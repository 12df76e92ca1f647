#include "classifier/view.h"

#include <stdlib.h>

#include "lib/memory.h"

static int by_falling_top_rank(const void *a, const void *b)
{
    return (int)((const struct layout_slot *)b)->top_rank - (int)((const struct layout_slot *)a)->top_rank;
}

struct classifier_view *view_create(const struct layout *layout, const struct layout *more)
{
    unsigned count = layout->count + more->count;
    struct classifier_view *view;

    if (count == 0)
        return NULL;
    view = memory_aligned(sizeof *view + count * sizeof view->slots[0]);
    view->count = count;
    for (unsigned i = 0; i < count; i++) {
        view->slots[i] = i < layout->count ? layout->slots[i] : more->slots[i - layout->count];
        view->cost += view->slots[i].subtable->cost;
    }
    qsort(view->slots, count, sizeof view->slots[0], by_falling_top_rank);
    return view;
}

void view_search_other_subtables(const struct classifier_view *view, const struct flow_key *const *keys,
                                 unsigned n, uint32_t *found)
{
    const struct flow_key *open_keys[SUBTABLE_BURST];
    uint8_t open[SUBTABLE_BURST] = {0}; /* the keys that a later subtable could still serve better */
    uint32_t candidates[SUBTABLE_BURST];
    const bool first_outranks_all = OBSERVE(&view->slots[0].subtable->bottom_rank) >= view->slots[1].top_rank;
    unsigned n_open = 0;

    /* Often the other subtables serve only what the first does not, which spares reading its rules. */
    for (unsigned i = 0; i < n; i++) {
        open[n_open] = i;
        n_open += !found[i] | !first_outranks_all;
    }
    n = n_open;
    for (const struct layout_slot *slot = view->slots + 1; slot < view->slots + view->count; slot++) {
        unsigned kept = 0;

        for (unsigned j = 0; j < n; j++) {
            uint32_t i = open[j];

            open[kept] = i;
            open_keys[kept] = keys[i];
            kept += rule_at(found[i])->rank < slot->top_rank;
        }
        n = kept;
        if (n == 0)
            return;
        slot->subtable->ops->lookup(slot->subtable, open_keys, n, candidates);
        for (unsigned j = 0; j < n; j++) {
            uint32_t best = found[open[j]];

            found[open[j]] = rule_at(candidates[j])->rank > rule_at(best)->rank ? candidates[j] : best;
        }
    }
}
