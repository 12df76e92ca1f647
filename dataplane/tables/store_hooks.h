/* What stores the tables across restarts, as they see it. It hears of each change as it is made, so also of
 * those that a transaction may yet take back. */
#pragma once

#include <sys/queue.h>

#include "lib/error.h"

struct flow;
struct group;
struct meter;

enum store_change {
    STORE_ADDED,
    STORE_CHANGED,
    STORE_REMOVED,
};

struct store_waiter {
    /* Called from the event loop, once the waiter has left the list. */
    void (*on_outcome)(struct store_waiter *waiter, bool is_stored);
    LIST_ENTRY(store_waiter) siblings; /* take it off to stop waiting */
    uint64_t ticket;
};

struct store_hooks {
    /* Whether that many flows, groups or meters can be stored, each with that many actions and buckets. */
    bool (*has_room)(struct store_hooks *hooks, size_t count, size_t n_parts);

    void (*note_flow)(struct store_hooks *hooks, const struct flow *flow, enum store_change change);

    /* NULL stands for all that a request to delete all removes. */
    void (*note_group)(struct store_hooks *hooks, const struct group *group, enum store_change change);
    void (*note_meter)(struct store_hooks *hooks, const struct meter *meter, enum store_change change);

    /* A controller has configured the switch, a table or a port. */
    void (*note_configuration)(struct store_hooks *hooks);

    /* A transaction may stay open across turns of the event loop. All flows, groups and meters that are noted
     * meanwhile belong to it, and are stored together or not at all. It is aborted once the tables are back
     * as they were. */
    void (*begin)(struct store_hooks *hooks);
    void (*commit)(struct store_hooks *hooks);
    void (*abort)(struct store_hooks *hooks);

    /* Stores all that has been noted, except in a transaction that is still open. False, with the waiter
     * forgotten, if there is nothing to wait for. */
    bool (*await)(struct store_hooks *hooks, struct store_waiter *waiter);

    /* Why a waiter's changes were not stored. */
    const char *(*failure)(struct store_hooks *hooks);
};

#define STORE_HOOK_CALL(hooks, call, ...)        \
    do {                                         \
        if (hooks)                               \
            (hooks)->call(hooks, ##__VA_ARGS__); \
    } while (0)
