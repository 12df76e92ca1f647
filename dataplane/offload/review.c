#include "offload/review.h"

#include <stdlib.h>

#include "offload/mask_review.h"

/* In one review. */
#define MAX_GUARDS_CHECKED 4096
#define MAX_WAITING_CHECKED 32768
#define MAX_ATTEMPTS 1024
#define MAX_MASK_REVIEWS 4
#define MAX_VICTIMS_PASSED_OVER 256 /* for each attempt */

/* A flow must be this much busier than all that it displaces, so that near equals do not trade places. */
#define ADVANTAGE 2
#define LEAST_RATE 0.01F /* packets a second */
#define MAX_SETBACKS 6

/* The acting entries, idlest first. */
struct victims {
    struct entry_list list;
    size_t first; /* that may still act */
    bool is_made;
    unsigned n_mask_reviews;
};

static void measure(const struct planner *planner, struct entry *entry, uint64_t now_ns)
{
    uint64_t packets = flow_total(planner->tables, entry->top->flow).packets;
    uint64_t gained = packets - (packets >= entry->packets_then ? entry->packets_then : 0);

    if (now_ns <= entry->measured_ns)
        return;
    entry->rate = (entry->rate + (float)gained * NS_PER_SECOND / (float)(now_ns - entry->measured_ns)) / 2;
    entry->rate = entry->rate < LEAST_RATE ? 0 : entry->rate;
    entry->packets_then = packets;
    entry->measured_ns = now_ns;
}

static int compare_rates(const void *one, const void *other)
{
    float a = (*(struct entry *const *)one)->rate;
    float b = (*(struct entry *const *)other)->rate;

    return (a > b) - (a < b);
}

static void sort_idlest_first(struct entry_list *list)
{
    if (list->count > 1)
        qsort(list->items, list->count, sizeof(struct entry *), compare_rates);
}

static void free_idle_guards(struct review *review)
{
    struct plan *plan = &review->planner->plan;

    for (size_t n = MIN(MIN(review->guards_to_check, plan->guards.count), MAX_GUARDS_CHECKED); n > 0; n--) {
        struct entry *guard = TAILQ_FIRST(&plan->guards.head);

        TAILQ_REMOVE(&plan->guards.head, guard, by_role);
        TAILQ_INSERT_TAIL(&plan->guards.head, guard, by_role);
        plan_shield(plan, guard);
        review->planner->generation += guard->role == ROLE_ABSENT;
    }
    review->guards_to_check -= MIN(review->guards_to_check, MAX_GUARDS_CHECKED);
}

/* The traffic that goes to software with the victim, which takes those below it along. */
static float loss_by_evicting(const struct plan *plan, const struct entry *victim)
{
    struct entry_list below = {0};
    float loss = victim->rate;

    entries_find_overlaps(&plan->entries, victim, plan_acting_below(victim), &below);
    for (size_t i = 0; i < below.count; i++)
        loss += below.items[i]->rate;
    free(below.items);
    return loss;
}

static bool would_return_as_guard(const struct entry *victim, const struct entry *busy)
{
    struct match matches[2];

    entry_get_match(victim, &matches[0]);
    entry_get_match(busy, &matches[1]);
    return victim->table == busy->table && victim->priority >= busy->priority &&
           match_overlaps(&matches[0], &matches[1]);
}

static bool evict_one(struct planner *planner, struct victims *victims, const struct entry *busy,
                      float *allowance)
{
    const struct entry_list *list = &victims->list;
    unsigned n_passed = 0;

    while (victims->first < list->count && !entry_acts(list->items[victims->first]))
        victims->first++;
    for (size_t i = victims->first; i < list->count && n_passed < MAX_VICTIMS_PASSED_OVER; i++) {
        struct entry *victim = list->items[i];
        float loss;

        if (victim->rate > *allowance)
            break;
        if (!entry_acts(victim) || would_return_as_guard(victim, busy))
            continue;
        loss = loss_by_evicting(&planner->plan, victim);
        n_passed++;
        if (loss <= *allowance) {
            *allowance -= loss;
            plan_evict(&planner->plan, victim);
            planner->generation++;
            return true;
        }
    }
    return false;
}

/* True if it has evicted any. */
static bool make_room(struct planner *planner, struct victims *victims, struct entry *busy)
{
    struct plan *plan = &planner->plan;
    float allowance = busy->rate / ADVANTAGE;
    bool has_evicted = false;
    struct entry *entry;

    if (!victims->is_made) {
        TAILQ_FOREACH (entry, &plan->acting.head, by_role)
            entry_list_add(&victims->list, entry);
        sort_idlest_first(&victims->list);
        victims->is_made = true;
    }
    while (busy->lacks_room && busy->room_needed <= plan->backend->abilities.capacity &&
           evict_one(planner, victims, busy, &allowance)) {
        has_evicted = true;
        if (plan_room(plan) >= busy->room_needed)
            planner_place(planner, busy);
    }
    return has_evicted;
}

/* After a search or evictions that were in vain, the entry leaves the others in peace for a while. */
static void press_for(struct planner *planner, struct victims *victims, struct entry *busy)
{
    bool has_tried = false;

    if (busy->reviews_to_skip > 0) {
        busy->reviews_to_skip--;
        return;
    }
    if (busy->lacks_room) {
        has_tried = make_room(planner, victims, busy);
    } else if (busy->obstacle.kind == OBSTACLE_MASKS && victims->n_mask_reviews++ < MAX_MASK_REVIEWS) {
        has_tried = true;
        if (mask_review_make_room(&planner->plan, busy))
            planner_place(planner, busy);
    }
    if (entry_acts(busy))
        busy->n_setbacks = 0;
    else if (has_tried)
        busy->reviews_to_skip = 1U << (busy->n_setbacks = MIN(busy->n_setbacks + 1, MAX_SETBACKS));
}

static bool deserves_a_try(const struct planner *planner, const struct entry *entry)
{
    if (entry->queue != QUEUE_WAITING)
        return false;
    return entry->rate > 0 ||
           (entry->tried_in != planner->generation && (!entry->lacks_room || plan_room(&planner->plan) > 0));
}

/* False if some have not had their turn. */
static bool try_waiting(struct review *review, uint64_t now_ns)
{
    struct planner *planner = review->planner;
    const struct entry_tailq *waiting = &planner->plan.queues[QUEUE_WAITING];
    struct entry_list candidates = {0};
    struct victims victims = {0};
    unsigned n_attempts = 0;
    bool has_progressed = false;
    struct entry *entry;

    TAILQ_FOREACH (entry, &planner->plan.acting.head, by_role)
        measure(planner, entry, now_ns);
    for (size_t n = MIN(waiting->count, MAX_WAITING_CHECKED); n > 0; n--) {
        entry = TAILQ_FIRST(&waiting->head);
        plan_enqueue(&planner->plan, entry, QUEUE_WAITING);
        measure(planner, entry, now_ns);
        if (deserves_a_try(planner, entry))
            entry_list_add(&candidates, entry);
    }
    review->waiting_to_check -= MIN(review->waiting_to_check, MAX_WAITING_CHECKED);
    sort_idlest_first(&candidates);
    while (candidates.count > 0 && n_attempts < MAX_ATTEMPTS) {
        entry = candidates.items[--candidates.count];
        if (!deserves_a_try(planner, entry))
            continue;
        n_attempts++;
        planner_place(planner, entry);
        if (entry->rate > 0)
            press_for(planner, &victims, entry);
        has_progressed |= entry_acts(entry) || entry->rate == 0;
    }
    free(victims.list.items);
    free(candidates.items);
    return candidates.count == 0 || !has_progressed;
}

unsigned review_run(struct review *review, uint64_t now_ns)
{
    struct planner *planner = review->planner;
    const struct plan *plan = &planner->plan;
    bool is_done = true;

    planner_settle(planner);
    if (review->generation != planner->generation) {
        review->guards_to_check = plan->guards.count;
        review->waiting_to_check = plan->queues[QUEUE_WAITING].count;
    }
    free_idle_guards(review);
    review->generation = planner->generation;
    if (plan->queues[QUEUE_WAITING].count > 0)
        is_done = try_waiting(review, now_ns);
    else
        review->waiting_to_check = 0;
    planner_settle(planner);
    if (!is_done || review->generation != planner->generation || review->guards_to_check > 0 ||
        review->waiting_to_check > 0 || plan->queues[QUEUE_PENDING].count > 0)
        return REVIEW_SOON_MS;
    return plan->queues[QUEUE_WAITING].count > 0 ? REVIEW_PERIOD_MS : 0;
}
