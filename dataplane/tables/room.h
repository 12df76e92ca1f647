/* Whether memory and the disk allow the tables to grow. */
#pragma once

#include "lib/channel/openflow_error.h"
#include "lib/memory_budget.h"
#include "tables/store_hooks.h"

/* Generous for a flow, group or meter, and for each of its actions and buckets. */
#define ROOM_FOR_ITEM 1024
#define ROOM_FOR_PART 256

struct room_refusals {
    enum refusal no_memory;
    enum refusal cannot_store;
};

#define ROOM_REFUSALS(kind) \
    ((struct room_refusals){REFUSED_##kind##_NO_MEMORY, REFUSED_##kind##_CANNOT_STORE})

/* For `count` items that share their parts in memory. */
static inline enum refusal room_check(struct keeper *keeper, size_t count, size_t n_parts,
                                      struct room_refusals refusals)
{
    if (!memory_budget_admits(ROOM_FOR_ITEM + n_parts * ROOM_FOR_PART))
        return refusals.no_memory;
    return !keeper || keeper->has_room(keeper, count, n_parts) ? ACCEPTED : refusals.cannot_store;
}
