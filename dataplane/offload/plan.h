/* What the device holds, changed in steps that each keep this true:
 *
 *   Where an entry acts, every entry that overlaps it with a higher or equal priority is in the device.
 *
 * So the device acts on a packet only for the flow that software would have found. A packet that matches two
 * of equal priority is for software to decide: a device without levels sees to that itself, and in one with
 * levels only the last of them acts. "Above" and "below" include such equals. */
#pragma once

#include "offload/backend.h"

enum entry_queue {
    QUEUE_NONE,
    QUEUE_PENDING, /* to be placed anew */
    QUEUE_WAITING, /* for its skip reason to pass */
};

struct entry_tailq {
    TAILQ_HEAD(, entry) head;
    size_t count;
};

/* The jobs that go through a list of entries over several turns of the event loop. */
enum plan_sweep {
    SWEEP_COLLECTING,
    SWEEP_MEASURING,
    SWEEP_REVISING,
    PLAN_SWEEPS,
};

struct plan {
    struct backend *backend;
    struct entries entries;
    struct entry_tailq acting;
    struct entry_tailq guards;
    struct entry_tailq absent;
    struct entry *sweeps[PLAN_SWEEPS]; /* the next entry for each, or NULL */
    struct heap pending;
    uint64_t n_enqueued;
    struct entry_tailq waiting;
    bool device_is_full; /* it has said so, and nothing has left it since */

    /* Steps of searching that placements have earned and not spent. An entry that overlaps more than they
     * pay for is refused with SKIP_COST, so that the work for n changes is bounded whatever the rules. */
    int64_t credit;
};

void plan_init(struct plan *plan, struct backend *backend);

/* As entries_intern(). */
struct entry *plan_intern(struct plan *plan, unsigned table, const struct match *match, uint16_t priority);

/* Gives the next placement all the credit that can be saved up. */
void plan_fill_credit(struct plan *plan);

/* Start one by setting `sweeps` to the first entry of `acting` or `absent`. NULL at its end. An entry that
 * joins the list meanwhile has its turn too. */
struct entry *plan_sweep_next(struct plan *plan, enum plan_sweep sweep);

/* The pending entry to place next, or NULL. Those without flows come first, so that nothing is guarded
 * against them, and then the highest priorities, which need the fewest guards. */
struct entry *plan_first_pending(const struct plan *plan);

/* How many more entries may be tried. */
size_t plan_room(const struct plan *plan);

/* Moves the entry to a queue, behind its equals. */
void plan_enqueue(struct plan *plan, struct entry *entry, enum entry_queue queue);

/* Any of the next functions may stop other entries from acting. Those become pending. */

/* Has the entry act for its top flow, behind any guards that this needs. After a rejection it is absent or as
 * it was, and needs plan_shield(). */
struct skip_reason plan_act(struct plan *plan, struct entry *entry, enum entry_role role,
                            const struct hardware_actions *hw_actions);

/* Leaves the entry's packets to software. It is a guard afterwards only if one is needed. */
void plan_shield(struct plan *plan, struct entry *entry);

/* Stops it from acting too. It needs plan_act() or plan_shield() next. */
void plan_set_priority(struct plan *plan, struct entry *entry, uint16_t priority);

/* Takes an entry out of the device to make room. */
void plan_evict(struct plan *plan, struct entry *entry);

/* For an entry that has no flows left. Frees it. */
void plan_discard(struct plan *plan, struct entry *entry);

void plan_empty_device(struct plan *plan);

static inline struct entry_search plan_acting_below(const struct entry *entry)
{
    return (struct entry_search){ROLE_MARK, 0, entry->priority, SIZE_MAX};
}
