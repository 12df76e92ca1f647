/* What stores the tables across restarts, as they see it. It hears of each change as it is made, so also of
 * those that a transaction may yet take back. */
#pragma once

#include <sys/queue.h>

#include "lib/error.h"

struct flow;
struct group;
struct meter;

enum keeper_change {
    KEEPER_ADDED,
    KEEPER_CHANGED,
    KEEPER_REMOVED,
};

struct keeper_waiter {
    /* Called from the event loop, once the waiter has left the list. */
    void (*on_outcome)(struct keeper_waiter *waiter, bool is_stored);
    LIST_ENTRY(keeper_waiter) siblings; /* take it off to stop waiting */
    uint64_t ticket;
};

struct keeper {
    /* Whether that many flows, groups or meters can be stored, each with that many actions and buckets. */
    bool (*has_room)(struct keeper *keeper, size_t count, size_t n_parts);

    void (*note_flow)(struct keeper *keeper, const struct flow *flow, enum keeper_change change);

    /* NULL stands for all that a request to delete all removes. */
    void (*note_group)(struct keeper *keeper, const struct group *group, enum keeper_change change);
    void (*note_meter)(struct keeper *keeper, const struct meter *meter, enum keeper_change change);

    /* A controller has configured the switch, a table or a port. */
    void (*note_configuration)(struct keeper *keeper);

    /* A transaction may stay open across turns of the event loop. All flows, groups and meters that are noted
     * meanwhile belong to it, and are stored together or not at all. It is aborted once the tables are back
     * as they were. */
    void (*begin)(struct keeper *keeper);
    void (*commit)(struct keeper *keeper);
    void (*abort)(struct keeper *keeper);

    /* Both store all that has been noted, except in a transaction that is still open. The first is false, and
     * forgets the waiter, if there is nothing to wait for. The second blocks. */
    bool (*await)(struct keeper *keeper, struct keeper_waiter *waiter);
    bool (*flush)(struct keeper *keeper, struct error *error);

    /* Why a waiter's changes were not stored. */
    const char *(*failure)(struct keeper *keeper);
};

#define KEEPER_TELL(keeper, call, ...)             \
    do {                                           \
        if (keeper)                                \
            (keeper)->call(keeper, ##__VA_ARGS__); \
    } while (0)
