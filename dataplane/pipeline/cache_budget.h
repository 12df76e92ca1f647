/* Whether a worker's cache of paths is worth using. Hits earn the lookups that they spare, and every probe
 * and every new entry costs. A cache that has used up its credit rests, and then gets another chance. Amounts
 * are in the units of a subtable's cost. All zeros is a cache that is off and may start. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <knit/util.h>

#define CACHE_COST_NEAR 4 /* of a probe, while the entries fit the core's own caches */
#define CACHE_COST_FAR 11
#define CACHE_COST_FILL 12
#define CACHE_CREDIT 12000000 /* enough to fill it */
#define CACHE_REST 20000000   /* packets; a vain trial then costs about 1% */

struct cache_budget {
    bool is_on;
    int64_t credit;
    int64_t rest;
};

/* While it is off, `n` packets have gone through the tables at this total cost. */
static inline void cache_budget_note_rest(struct cache_budget *budget, unsigned n, unsigned cost)
{
    budget->rest = MAX(0, budget->rest - n);
    if (budget->rest == 0 && cost > n * CACHE_COST_NEAR) {
        budget->is_on = true;
        budget->credit = CACHE_CREDIT;
    }
}

static inline void cache_budget_note_probes(struct cache_budget *budget, unsigned n_hits, unsigned n_misses,
                                            unsigned saving, bool is_far)
{
    int64_t earned = (int64_t)n_hits * saving;
    int64_t spent =
        (n_hits + n_misses) * (is_far ? CACHE_COST_FAR : CACHE_COST_NEAR) + n_misses * CACHE_COST_FILL;

    budget->credit = MIN(CACHE_CREDIT, budget->credit + earned - spent);
    if (budget->credit < 0) {
        budget->is_on = false;
        budget->rest = CACHE_REST;
    }
}
