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
    QUEUE_WAITING, /* for its obstacle to pass */
    ENTRY_QUEUES,
};

struct entry_tailq {
    TAILQ_HEAD(, entry) head;
    size_t count;
};

struct plan {
    struct backend *backend;
    struct entries entries;
    struct entry_tailq acting;
    struct entry_tailq guards;
    struct entry_tailq queues[ENTRY_QUEUES];
    bool device_is_full; /* it has said so, and nothing has left it since */
};

void plan_init(struct plan *plan, struct backend *backend);

/* How many more entries may be tried. */
size_t plan_room(const struct plan *plan);

/* Moves the entry to the end of a queue. */
void plan_enqueue(struct plan *plan, struct entry *entry, enum entry_queue queue);

/* Any of the next functions may stop other entries from acting. Those become pending. */

/* Has the entry act for its top flow, behind any guards that this needs. After a refusal it is absent or as
 * it was, and needs plan_shield(). */
struct obstacle plan_act(struct plan *plan, struct entry *entry, enum entry_role role,
                         const struct recipe *recipe);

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
