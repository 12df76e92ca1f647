#include "offload/plan.h"

#include <stdlib.h>

void plan_init(struct plan *plan, struct backend *backend)
{
    plan->backend = backend;
    TAILQ_INIT(&plan->acting.head);
    TAILQ_INIT(&plan->guards.head);
    for (unsigned i = 0; i < ENTRY_QUEUES; i++)
        TAILQ_INIT(&plan->queues[i].head);
}

size_t plan_room(const struct plan *plan)
{
    return plan->device_is_full ? 0
                                : plan->backend->abilities.capacity - plan->acting.count - plan->guards.count;
}

void plan_enqueue(struct plan *plan, struct entry *entry, enum entry_queue queue)
{
    if (entry->queue) {
        TAILQ_REMOVE(&plan->queues[entry->queue].head, entry, queued);
        plan->queues[entry->queue].count--;
    }
    entry->queue = queue;
    if (queue) {
        TAILQ_INSERT_TAIL(&plan->queues[queue].head, entry, queued);
        plan->queues[queue].count++;
    }
}

static bool has_levels(const struct plan *plan)
{
    return plan->backend->abilities.n_levels > 0;
}

static struct entry_tailq *peers_of(struct plan *plan, const struct entry *entry)
{
    return entry_acts(entry) ? &plan->acting : &plan->guards;
}

static void note_role(struct plan *plan, struct entry *entry, enum entry_role role)
{
    if (entry->role) {
        TAILQ_REMOVE(&peers_of(plan, entry)->head, entry, by_role);
        peers_of(plan, entry)->count--;
    }
    entry->role = role;
    entry->flow = entry_acts(entry) ? entry->top->flow : NULL;
    if (role) {
        TAILQ_INSERT_TAIL(&peers_of(plan, entry)->head, entry, by_role);
        peers_of(plan, entry)->count++;
    }
    entries_refile(&plan->entries, entry);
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
static bool clear_a_level(struct plan *plan, struct entry *entry)
{
    struct entry_list others = {0};
    unsigned level = 0;

    entries_find_overlaps(&plan->entries, entry, (struct entry_search){ROLE_GUARD, 0, UINT16_MAX, SIZE_MAX},
                          &others);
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
    return level < plan->backend->abilities.n_levels;
}

static struct obstacle put(struct plan *plan, struct entry *entry, enum entry_role role,
                           const struct recipe *recipe)
{
    struct obstacle obstacle;

    if (has_levels(plan))
        take_out(plan, entry);
    if (!entry->role && plan_room(plan) == 0)
        return (struct obstacle){OBSTACLE_FULL};
    if (has_levels(plan) && !clear_a_level(plan, entry))
        return (struct obstacle){OBSTACLE_LEVELS};
    obstacle = plan->backend->ops->put(plan->backend, entry, role, recipe);
    plan->device_is_full |= obstacle.kind == OBSTACLE_FULL;
    if (!obstacle.kind)
        note_role(plan, entry, role);
    return obstacle;
}

static struct obstacle blame_on_overlap(struct obstacle of_guard)
{
    if (of_guard.kind == OBSTACLE_FULL)
        return (struct obstacle){OBSTACLE_CROWDED};
    return of_guard.kind == OBSTACLE_REFUSED ? (struct obstacle){OBSTACLE_OVERLAP} : of_guard;
}

/* Adds those that it puts in to the list. It looks again, since a guard may push out one that was there. */
static struct obstacle put_guards_above(struct plan *plan, struct entry *entry, struct entry_list *guards)
{
    const struct entry_search absent_above = {ROLE_ABSENT, entry->priority, UINT16_MAX,
                                              plan->backend->abilities.capacity};
    struct obstacle obstacle = NO_OBSTACLE;
    struct entry_list missing = {0};

    do {
        missing.count = 0;
        entries_find_overlaps(&plan->entries, entry, absent_above, &missing);
        entry->room_needed = missing.count + !entry->role;
        if (missing.count > 0 && entry->room_needed > plan_room(plan))
            obstacle.kind = OBSTACLE_CROWDED;
        else
            entry_list_sort(&missing);
        for (size_t i = 0; i < missing.count && !obstacle.kind; i++) {
            obstacle = blame_on_overlap(put(plan, missing.items[i], ROLE_GUARD, NULL));
            entry_list_add(guards, missing.items[i]);
        }
    } while (missing.count > 0 && !obstacle.kind && has_levels(plan));
    free(missing.items);
    return obstacle;
}

static bool is_tied(const struct plan *plan, const struct entry *entry)
{
    const struct entry_search acting_equals = {ROLE_MARK, entry->priority, entry->priority};

    return entry->n_top > 1 ||
           (has_levels(plan) && entries_any_overlap(&plan->entries, entry, acting_equals));
}

struct obstacle plan_act(struct plan *plan, struct entry *entry, enum entry_role role,
                         const struct recipe *recipe)
{
    struct entry_list guards = {0};
    struct obstacle obstacle;

    entry->room_needed = 1;
    if (!entry->role && plan_room(plan) == 0)
        return (struct obstacle){OBSTACLE_FULL};
    if (is_tied(plan, entry))
        return (struct obstacle){OBSTACLE_TIE};
    obstacle = put_guards_above(plan, entry, &guards);
    if (!obstacle.kind)
        obstacle = put(plan, entry, role, recipe);
    /* They were absent, so nothing that acts depends on them. */
    for (size_t i = 0; obstacle.kind && i < guards.count; i++)
        remove_from_device(plan, guards.items[i]);
    free(guards.items);
    return obstacle;
}

void plan_shield(struct plan *plan, struct entry *entry)
{
    stop_acting(plan, entry);
    if (!entries_any_overlap(&plan->entries, entry, plan_acting_below(entry)))
        remove_from_device(plan, entry);
    else if (!entry->role && put(plan, entry, ROLE_GUARD, NULL).kind)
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
        entries_refile(&plan->entries, entry);
}

void plan_evict(struct plan *plan, struct entry *entry)
{
    take_out(plan, entry);
    entry->obstacle = (struct obstacle){OBSTACLE_FULL};
    entry->lacks_room = true;
    plan_enqueue(plan, entry, QUEUE_WAITING);
}

void plan_discard(struct plan *plan, struct entry *entry)
{
    remove_from_device(plan, entry);
    plan_enqueue(plan, entry, QUEUE_NONE);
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
