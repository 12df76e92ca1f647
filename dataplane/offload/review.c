#include "offload/review.h"

#include <stdlib.h>

#include "lib/clock.h"
#include "offload/mask_review.h"

/* In one review. */
#define MAX_WAITING_CHECKED 32768
#define MAX_STEP_NS (4 * NS_PER_MS) /* for each of measuring, freeing guards and trying */
#define MAX_VICTIMS_PASSED_OVER 256 /* for each attempt */

/* A flow must be this much busier than all that it displaces, so that near equals do not trade places. */
#define ADVANTAGE 2
#define LEAST_RATE 0.01F /* packets a second */
#define MAX_SETBACKS 6
#define COSTLY_NS NS_PER_MS

/* The acting entries, idlest first. */
struct victims {
    struct entry_list list;
    size_t first;          /* that may still act */
    size_t first_for_busy; /* that may also make room for the entry that is being tried */
    bool is_made;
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
    const uint64_t deadline_ns = clock_now_ns() + MAX_STEP_NS;

    while ((review->guards_to_check = MIN(review->guards_to_check, plan->guards.count)) > 0) {
        struct entry *guard = TAILQ_FIRST(&plan->guards.head);

        TAILQ_REMOVE(&plan->guards.head, guard, by_role);
        TAILQ_INSERT_TAIL(&plan->guards.head, guard, by_role);
        plan_shield(plan, guard);
        review->planner->generation += guard->role == ROLE_ABSENT;
        review->guards_to_check--;
        if (clock_now_ns() > deadline_ns)
            break;
    }
}

/* The traffic that goes to software with the victim, which takes those below it along. */
static float loss_by_evicting(struct plan *plan, const struct entry *victim)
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
    victims->first_for_busy = MAX(victims->first_for_busy, victims->first);
    for (size_t i = victims->first_for_busy; i < list->count && n_passed < MAX_VICTIMS_PASSED_OVER; i++) {
        struct entry *victim = list->items[i];
        float loss;

        if (victim->rate > *allowance)
            break;
        if (!entry_acts(victim) || would_return_as_guard(victim, busy)) {
            victims->first_for_busy += i == victims->first_for_busy;
            continue;
        }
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

/* The review is limited by time instead of credit. It leaves the credit for changes as it was. */
static void place_at_any_cost(struct planner *planner, struct entry *entry)
{
    const int64_t credit = planner->plan.credit;

    plan_fill_credit(&planner->plan);
    planner_place(planner, entry);
    planner->plan.credit = credit;
    entry->tried_in = planner->generation;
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
    victims->first_for_busy = 0;
    while (busy->lacks_room && busy->room_needed <= plan->backend->abilities.capacity &&
           evict_one(planner, victims, busy, &allowance)) {
        has_evicted = true;
        if (plan_room(plan) >= busy->room_needed)
            place_at_any_cost(planner, busy);
    }
    return has_evicted;
}

/* After evictions or a long search that were in vain, the entry sits out more and more reviews. */
static void try_entry(struct planner *planner, struct victims *victims, struct entry *entry)
{
    const uint64_t began_ns = clock_now_ns();
    bool has_evicted = false;

    place_at_any_cost(planner, entry);
    if (entry->rate > 0 && entry->lacks_room) {
        has_evicted = make_room(planner, victims, entry);
    } else if (entry->rate > 0 && entry->skip_reason.kind == SKIP_MASKS) {
        has_evicted = mask_review_make_room(&planner->plan, entry);
        if (has_evicted)
            place_at_any_cost(planner, entry);
    }
    if (entry_acts(entry))
        entry->n_setbacks = 0;
    else if (has_evicted || clock_now_ns() - began_ns > COSTLY_NS)
        entry->reviews_to_skip = 1U << (entry->n_setbacks = MIN(entry->n_setbacks + 1, MAX_SETBACKS));
}

static bool deserves_a_try(const struct planner *planner, const struct entry *entry)
{
    if (entry->queue != QUEUE_WAITING || entry->reviews_to_skip > 0)
        return false;
    return entry->rate > 0 ||
           (entry->tried_in != planner->generation && (!entry->lacks_room || plan_room(&planner->plan) > 0));
}

/* False if some have not had their turn. */
static bool try_waiting(struct review *review, uint64_t now_ns)
{
    struct planner *planner = review->planner;
    const struct entry_tailq *waiting = &planner->plan.waiting;
    struct entry_list candidates = {0};
    struct victims victims = {0};
    uint64_t deadline_ns;
    struct entry *entry;

    planner->plan.device_is_full = false; /* the room may have been another program's */
    for (size_t n = MIN(waiting->count, MAX_WAITING_CHECKED); n > 0; n--) {
        entry = TAILQ_FIRST(&waiting->head);
        plan_enqueue(&planner->plan, entry, QUEUE_WAITING);
        measure(planner, entry, now_ns);
        entry->reviews_to_skip -= entry->reviews_to_skip > 0;
        if (deserves_a_try(planner, entry))
            entry_list_add(&candidates, entry);
    }
    review->waiting_to_check -= MIN(review->waiting_to_check, MAX_WAITING_CHECKED);
    sort_idlest_first(&candidates);
    deadline_ns = clock_now_ns() + MAX_STEP_NS;
    while (candidates.count > 0 && clock_now_ns() < deadline_ns) {
        entry = candidates.items[--candidates.count];
        if (deserves_a_try(planner, entry))
            try_entry(planner, &victims, entry);
    }
    free(victims.list.items);
    free(candidates.items);
    return candidates.count == 0;
}

/* A NIC is asked for each entry's count. False if some are left for the next call. */
static bool measure_acting(struct review *review, uint64_t now_ns)
{
    struct plan *plan = &review->planner->plan;
    const uint64_t deadline_ns = clock_now_ns() + MAX_STEP_NS;
    struct entry *entry;

    if (!review->is_measuring)
        plan->sweeps[SWEEP_MEASURING] = TAILQ_FIRST(&plan->acting.head);
    while ((entry = plan_sweep_next(plan, SWEEP_MEASURING))) {
        measure(review->planner, entry, now_ns);
        if (clock_now_ns() > deadline_ns)
            break;
    }
    review->is_measuring = plan->sweeps[SWEEP_MEASURING];
    return !review->is_measuring;
}

unsigned review_run(struct review *review, uint64_t now_ns)
{
    struct planner *planner = review->planner;
    const struct plan *plan = &planner->plan;
    bool is_done = true;

    /* Until then, a guard or a free place may be one that a pending entry is about to need. */
    planner_settle(planner);
    if (!planner_is_settled(planner))
        return REVIEW_SOON_MS;
    if ((plan->waiting.count > 0 || review->is_measuring) && !measure_acting(review, now_ns))
        return REVIEW_AT_ONCE_MS;
    if (review->generation != planner->generation) {
        review->guards_to_check = plan->guards.count;
        review->waiting_to_check = plan->waiting.count;
    }
    free_idle_guards(review);
    review->generation = planner->generation;
    if (plan->waiting.count > 0)
        is_done = try_waiting(review, now_ns);
    else
        review->waiting_to_check = 0;
    planner_settle(planner);
    if (!is_done || review->generation != planner->generation || review->guards_to_check > 0 ||
        review->waiting_to_check > 0 || !planner_is_settled(planner))
        return REVIEW_SOON_MS;
    return plan->waiting.count > 0 ? REVIEW_PERIOD_MS : 0;
}
