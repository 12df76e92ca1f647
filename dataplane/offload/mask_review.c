#include "offload/mask_review.h"

#include "lib/memory.h"

#define MAX_BUSY_ENTRIES 256 /* each costs a search */

struct mask_set {
    const struct mask **masks;
    unsigned count;
    unsigned limit;
};

static bool contains(const struct mask_set *set, const struct mask *mask)
{
    for (unsigned i = 0; i < set->count; i++) {
        if (set->masks[i] == mask)
            return true;
    }
    return false;
}

/* False if there is no room for it. */
static bool keep(struct mask_set *set, const struct mask *mask)
{
    if (contains(set, mask))
        return true;
    if (set->count == set->limit)
        return false;
    set->masks[set->count++] = mask;
    return true;
}

/* The entry's own, and those of the entries above it, in the device or not. */
static bool keep_needed(struct plan *plan, const struct entry *entry, struct mask_set *set)
{
    const size_t capacity = plan->backend->abilities.capacity;
    struct entry_list above = {0};
    bool fits = keep(set, entry->mask);

    for (enum entry_role role = entry->role ? ROLE_GUARD : ROLE_ABSENT; role <= ROLE_GUARD; role++) {
        entries_find_overlaps(&plan->entries, entry,
                              (struct entry_search){role, entry->priority, UINT16_MAX, capacity}, &above);
    }
    fits = fits && above.count < capacity;
    for (size_t i = 0; fits && i < above.count; i++)
        fits = keep(set, above.items[i]->mask);
    free(above.items);
    return fits;
}

static bool keep_for_traffic(struct plan *plan, const struct entry *busy, struct mask_set *set)
{
    const struct entry *entry;
    unsigned n_busy = 0;

    if (!keep_needed(plan, busy, set))
        return false;
    TAILQ_FOREACH (entry, &plan->acting.head, by_role) {
        if (entry->table == busy->table && entry->rate > 0 &&
            (++n_busy > MAX_BUSY_ENTRIES || !keep_needed(plan, entry, set)))
            return false;
    }
    return true;
}

static void list_unkept(const struct entry_tailq *present, unsigned table, struct mask_set *set,
                        struct entry_list *unkept)
{
    struct entry *entry;

    TAILQ_FOREACH (entry, &present->head, by_role) {
        if (entry->table == table && !keep(set, entry->mask))
            entry_list_add(unkept, entry);
    }
}

bool mask_review_make_room(struct plan *plan, const struct entry *busy)
{
    const unsigned limit = plan->backend->abilities.masks_per_table;
    struct mask_set kept = {memory_zeroed(limit * sizeof(struct mask *)), .limit = limit};
    struct entry_list victims = {0};

    if (keep_for_traffic(plan, busy, &kept)) {
        list_unkept(&plan->guards, busy->table, &kept, &victims);
        list_unkept(&plan->acting, busy->table, &kept, &victims);
    }
    for (size_t i = 0; i < victims.count; i++) {
        plan_evict(plan, victims.items[i]);
        plan_enqueue(plan, victims.items[i], QUEUE_PENDING); /* to learn its skip reason */
    }
    free(victims.items);
    free(kept.masks);
    return victims.count > 0;
}
