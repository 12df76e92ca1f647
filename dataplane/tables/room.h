/* Whether memory and the disk allow the tables to grow. */
#pragma once

#include "lib/channel/openflow_error.h"
#include "lib/memory_budget.h"
#include "tables/store_hooks.h"

/* Generous for a flow, group or meter, and for each of its actions and buckets. */
#define ROOM_FOR_ITEM 1024
#define ROOM_FOR_PART 256

struct room_errors {
    enum openflow_error no_memory;
    enum openflow_error cannot_store;
};

#define ROOM_ERRORS(kind) ((struct room_errors){REFUSED_##kind##_NO_MEMORY, REFUSED_##kind##_CANNOT_STORE})

/* For `count` items that share `n_parts` actions and buckets. */
static inline enum openflow_error room_check(struct store_hooks *hooks, size_t count, size_t n_parts,
                                             struct room_errors of_errors)
{
    if (!memory_budget_admits(ROOM_FOR_ITEM + n_parts * ROOM_FOR_PART))
        return of_errors.no_memory;
    return !hooks || hooks->has_room(hooks, count, n_parts) ? ACCEPTED : of_errors.cannot_store;
}
