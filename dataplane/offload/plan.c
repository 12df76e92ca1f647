#include "offload/plan.h"

#include <stdlib.h>

#define CREDIT_PER_PLACEMENT 256 /* which one may also spend while there is a debt */
#define CREDIT_PER_ENTRY 8       /* of the device's capacity, is the most that can be saved up */
#define LEAST_CREDIT_LIMIT (1 << 18)
#define COST_OF_VAIN_GUARD 64

#define ORDER_BITS 47 /* of a pending entry's key, below its priority */

void plan_init(struct plan *plan, struct backend *backend)
{
    plan->backend = backend;
    entries_init(&plan->entries);
    TAILQ_INIT(&plan->acting.head);
    TAILQ_INIT(&plan->guards.head);
    TAILQ_INIT(&plan->absent.head);
    TAILQ_INIT(&plan->waiting.head);
    plan_fill_credit(plan);
}

static int64_t credit_limit(const struct plan *plan)
{
    return MAX(LEAST_CREDIT_LIMIT, CREDIT_PER_ENTRY * (int64_t)plan->backend->abilities.capacity);
}

void plan_fill_credit(struct plan *plan)
{
    plan->credit = credit_limit(plan);
}

/* False if the credit does not last for the whole search. */
static bool find_on_credit(struct plan *plan, const struct entry *entry, struct entry_search search,
                           struct entry_list *found)
{
    const uint64_t steps_before = plan->entries.n_steps;
    bool is_complete;

    search.max_steps = MAX(plan->credit, CREDIT_PER_PLACEMENT);
    is_complete = entries_find_overlaps(&plan->entries, entry, search, found);
    plan->credit -= MIN((int64_t)(plan->entries.n_steps - steps_before), MAX(plan->credit, 0));
    return is_complete;
}

size_t plan_room(const struct plan *plan)
{
    return plan->device_is_full ? 0
                                : plan->backend->abilities.capacity - plan->acting.count - plan->guards.count;
}

static uint64_t next_pending_key(struct plan *plan, const struct entry *entry)
{
    const uint64_t rank = entry->top ? entry->top_priority : UINT16_MAX + 1;

    return rank << ORDER_BITS | (~plan->n_enqueued++ & ((UINT64_C(1) << ORDER_BITS) - 1));
}

void plan_enqueue(struct plan *plan, struct entry *entry, enum entry_queue queue)
{
    if (entry->queue == QUEUE_PENDING) {
        heap_remove(&plan->pending, &entry->pending);
    } else if (entry->queue == QUEUE_WAITING) {
        TAILQ_REMOVE(&plan->waiting.head, entry, waiting);
        plan->waiting.count--;
    }
    entry->queue = queue;
    if (queue == QUEUE_PENDING) {
        heap_insert(&plan->pending, &entry->pending, next_pending_key(plan, entry));
    } else if (queue == QUEUE_WAITING) {
        TAILQ_INSERT_TAIL(&plan->waiting.head, entry, waiting);
        plan->waiting.count++;
    }
}

struct entry *plan_first_pending(const struct plan *plan)
{
    return plan->pending.count > 0 ? CONTAINER_OF(plan->pending.items[0].link, struct entry, pending) : NULL;
}

struct entry *plan_sweep_next(struct plan *plan, enum plan_sweep sweep)
{
    struct entry *entry = plan->sweeps[sweep];

    if (entry)
        plan->sweeps[sweep] = TAILQ_NEXT(entry, by_role);
    return entry;
}

static bool has_levels(const struct plan *plan)
{
    return plan->backend->abilities.n_levels > 0;
}

static struct entry_tailq *peers_of(struct plan *plan, const struct entry *entry)
{
    if (!entry->role)
        return &plan->absent;
    return entry_acts(entry) ? &plan->acting : &plan->guards;
}

static void join_peers(struct plan *plan, struct entry *entry)
{
    TAILQ_INSERT_TAIL(&peers_of(plan, entry)->head, entry, by_role);
    peers_of(plan, entry)->count++;
}

static void leave_peers(struct plan *plan, struct entry *entry)
{
    for (unsigned sweep = 0; sweep < PLAN_SWEEPS; sweep++) {
        if (plan->sweeps[sweep] == entry)
            plan_sweep_next(plan, sweep);
    }
    TAILQ_REMOVE(&peers_of(plan, entry)->head, entry, by_role);
    peers_of(plan, entry)->count--;
}

struct entry *plan_intern(struct plan *plan, unsigned table, const struct match *match, uint16_t priority)
{
    const size_t count = plan->entries.count;
    struct entry *entry = entries_intern(&plan->entries, table, match, priority);

    if (plan->entries.count > count)
        join_peers(plan, entry);
    return entry;
}

static void note_role(struct plan *plan, struct entry *entry, enum entry_role role)
{
    leave_peers(plan, entry);
    entry->role = role;
    entry->flow = entry_acts(entry) ? entry->top->flow : NULL;
    join_peers(plan, entry);
    entry_refile(entry);
}

/* Whatever acts below it gets its packets. */
static void remove_from_device(struct plan *plan, struct entry *entry)
{
    if (!entry->role)
        return;
    plan->backend->ops->remove(plan->backend, entry);
    plan->device_is_full = false;
    note_role(plan, entry, ROLE_ABSENT);
}

static void stop_acting(struct plan *plan, struct entry *entry);

static void stop_those_below(struct plan *plan, const struct entry *entry)
{
    struct entry_list found = {0};

    entries_find_overlaps(&plan->entries, entry, plan_acting_below(entry), &found);
    for (size_t i = 0; i < found.count; i++)
        stop_acting(plan, found.items[i]);
    free(found.items);
}

static void take_out(struct plan *plan, struct entry *entry)
{
    if (!entry->role)
        return;
    if (entry_acts(entry))
        plan_enqueue(plan, entry, QUEUE_PENDING);
    stop_those_below(plan, entry);
    remove_from_device(plan, entry);
}

static void make_guard_in_place(struct plan *plan, struct entry *entry)
{
    plan->backend->ops->put(plan->backend, entry, ROLE_GUARD, NULL);
    note_role(plan, entry, ROLE_GUARD);
}

/* A device with levels cannot change an entry without a gap, in which those below would take its packets. */
static void stop_acting(struct plan *plan, struct entry *entry)
{
    if (!entry_acts(entry))
        return;
    plan_enqueue(plan, entry, QUEUE_PENDING);
    if (has_levels(plan))
        take_out(plan, entry);
    else
        make_guard_in_place(plan, entry);
}

/* Overlapping rules may not share a level, even if both are guards. */
static bool comes_first(const struct entry *other, const struct entry *entry)
{
    return other->priority > entry->priority || (other->priority == entry->priority && !entry_acts(other));
}

/* The first level behind all that overlap it and come first. Any other that is in the way has to move. */
static struct skip_reason clear_a_level(struct plan *plan, struct entry *entry)
{
    struct entry_list others = {0};
    unsigned level = 0;

    if (!find_on_credit(plan, entry, (struct entry_search){ROLE_GUARD, 0, UINT16_MAX, SIZE_MAX}, &others)) {
        free(others.items);
        return (struct skip_reason){SKIP_COST};
    }
    for (size_t i = 0; i < others.count; i++) {
        if (comes_first(others.items[i], entry))
            level = MAX(level, others.items[i]->level + 1U);
    }
    for (size_t i = 0; i < others.count && level < plan->backend->abilities.n_levels; i++) {
        if (!comes_first(others.items[i], entry) && others.items[i]->level <= level)
            take_out(plan, others.items[i]);
    }
    free(others.items);
    entry->level = level;
    return (struct skip_reason){level < plan->backend->abilities.n_levels ? SKIP_NONE : SKIP_LEVELS};
}

static struct skip_reason put(struct plan *plan, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions)
{
    struct skip_reason skip_reason;

    if (has_levels(plan))
        take_out(plan, entry);
    if (!entry->role && plan_room(plan) == 0)
        return (struct skip_reason){SKIP_FULL};
    if (has_levels(plan) && (skip_reason = clear_a_level(plan, entry)).kind)
        return skip_reason;
    skip_reason = plan->backend->ops->put(plan->backend, entry, role, hw_actions);
    plan->device_is_full |= skip_reason.kind == SKIP_FULL;
    if (!skip_reason.kind)
        note_role(plan, entry, role);
    return skip_reason;
}

static struct skip_reason blame_on_overlap(struct skip_reason of_guard)
{
    if (of_guard.kind == SKIP_FULL)
        return (struct skip_reason){SKIP_CROWDED};
    return of_guard.kind == SKIP_REFUSED ? (struct skip_reason){SKIP_OVERLAP} : of_guard;
}

/* Adds those that it puts in to the list. It looks again, since a guard may push out one that was there. */
static struct skip_reason put_guards_above(struct plan *plan, struct entry *entry, struct entry_list *guards)
{
    const struct entry_search absent_above = {ROLE_ABSENT, entry->priority, UINT16_MAX,
                                              plan->backend->abilities.capacity};
    struct skip_reason skip_reason = NO_SKIP_REASON;
    struct entry_list missing = {0};

    do {
        missing.count = 0;
        if (!find_on_credit(plan, entry, absent_above, &missing) || (missing.count > 0 && plan->credit < 0))
            skip_reason.kind = SKIP_COST;
        entry->room_needed = missing.count + !entry->role;
        if (!skip_reason.kind && missing.count > 0 && entry->room_needed > plan_room(plan))
            skip_reason.kind = SKIP_CROWDED;
        if (!skip_reason.kind)
            entry_list_sort(&missing);
        for (size_t i = 0; i < missing.count && !skip_reason.kind; i++) {
            skip_reason = blame_on_overlap(put(plan, missing.items[i], ROLE_GUARD, NULL));
            entry_list_add(guards, missing.items[i]);
        }
    } while (missing.count > 0 && !skip_reason.kind && has_levels(plan));
    free(missing.items);
    return skip_reason;
}

static bool is_tied(struct plan *plan, const struct entry *entry)
{
    const struct entry_search acting_equals = {ROLE_MARK, entry->priority, entry->priority};

    return entry->has_tie || (has_levels(plan) && entries_find_overlap(&plan->entries, entry, acting_equals));
}

struct skip_reason plan_act(struct plan *plan, struct entry *entry, enum entry_role role,
                            const struct hardware_actions *hw_actions)
{
    struct entry_list guards = {0};
    struct skip_reason skip_reason;

    plan->credit = MIN(plan->credit + CREDIT_PER_PLACEMENT, credit_limit(plan));
    entry->room_needed = 1;
    if (!entry->role && plan_room(plan) == 0)
        return (struct skip_reason){SKIP_FULL};
    if (is_tied(plan, entry))
        return (struct skip_reason){SKIP_TIE};
    skip_reason = put_guards_above(plan, entry, &guards);
    if (!skip_reason.kind)
        skip_reason = put(plan, entry, role, hw_actions);
    /* They were absent, so nothing that acts depends on them. */
    for (size_t i = 0; skip_reason.kind && i < guards.count; i++) {
        remove_from_device(plan, guards.items[i]);
        plan->credit -= COST_OF_VAIN_GUARD;
    }
    free(guards.items);
    return skip_reason;
}

/* In a full device it takes the place of one entry below it, which spares the others. */
static bool put_guard_over(struct plan *plan, struct entry *entry, struct entry *below)
{
    struct skip_reason skip_reason = put(plan, entry, ROLE_GUARD, NULL);

    if (skip_reason.kind == SKIP_FULL) {
        take_out(plan, below);
        skip_reason = put(plan, entry, ROLE_GUARD, NULL);
    }
    return !skip_reason.kind;
}

void plan_shield(struct plan *plan, struct entry *entry)
{
    struct entry *below;

    stop_acting(plan, entry);
    below = entries_find_overlap(&plan->entries, entry, plan_acting_below(entry));
    if (!below)
        remove_from_device(plan, entry);
    else if (!entry->role && !put_guard_over(plan, entry, below))
        stop_those_below(plan, entry);
}

void plan_set_priority(struct plan *plan, struct entry *entry, uint16_t priority)
{
    if (has_levels(plan))
        take_out(plan, entry);
    entry->priority = priority;
    if (entry->role)
        make_guard_in_place(plan, entry);
    else
        entry_refile(entry);
}

void plan_evict(struct plan *plan, struct entry *entry)
{
    take_out(plan, entry);
    entry->skip_reason = (struct skip_reason){SKIP_FULL};
    entry->lacks_room = true;
    plan_enqueue(plan, entry, QUEUE_WAITING);
}

void plan_discard(struct plan *plan, struct entry *entry)
{
    remove_from_device(plan, entry);
    plan_enqueue(plan, entry, QUEUE_NONE);
    leave_peers(plan, entry);
    entries_destroy(&plan->entries, entry);
}

void plan_empty_device(struct plan *plan)
{
    struct entry_list acting = {0};
    struct entry *entry;

    TAILQ_FOREACH (entry, &plan->acting.head, by_role)
        entry_list_add(&acting, entry);
    entry_list_sort(&acting);
    for (size_t i = acting.count; i-- > 0;) {
        remove_from_device(plan, acting.items[i]);
        plan_enqueue(plan, acting.items[i], QUEUE_PENDING);
    }
    free(acting.items);
    while ((entry = TAILQ_FIRST(&plan->guards.head)))
        remove_from_device(plan, entry);
    plan->device_is_full = false;
}
