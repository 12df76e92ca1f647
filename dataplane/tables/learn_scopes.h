/* A learn action's limit, and its delete_learned, are about all flows that have its table and cookie: its
 * scope. This keeps track of the scopes that flows' actions name. All zeros is empty. */
#pragma once

#include <sys/queue.h>

#include "tables/flow_entry.h"

#define LEARN_SHOWN_COUNTS 4096

struct learn_scope {
    struct hash_link link;
    LIST_ENTRY(learn_scope) siblings; /* while it is unsettled */
    uint64_t cookie;
    uint8_t table;
    bool is_unsettled;
    bool is_counted;   /* `n_flows` is right */
    bool had_deleters; /* so its flows are to go with the last of them */
    size_t n_flows;
    size_t n_users;    /* flows' actions that have a limit or delete_learned */
    size_t n_deleters; /* of those, the latter */
};

struct learn_scopes {
    struct hash_set all;
    LIST_HEAD(, learn_scope) unsettled; /* they are new, or have lost users */
    bool is_restoring; /* no flow goes with its teacher, since the state file has each deletion that happened
                        */
    /* For workers: a hash of a scope above its count of flows. Scopes may push each other out. */
    _Atomic uint64_t shown_counts[LEARN_SHOWN_COUNTS];
};

struct learn_scope *learn_scopes_find(const struct learn_scopes *scopes, unsigned table, uint64_t cookie);

/* Call with 1 when a flow gets the program, and with -1 when it loses it. */
void learn_scopes_count_user(struct learn_scopes *scopes, const struct program *program, int change);

/* Call with 1 and -1 as a flow enters and leaves its table, and around a change of its cookie. */
void learn_scopes_count_flow(struct learn_scopes *scopes, const struct flow *flow, int change);

/* Takes a scope off the unsettled list, or gives NULL. The caller then deletes or counts its flows as need
 * be, and calls learn_scopes_settle(), which may free it. */
struct learn_scope *learn_scopes_take_unsettled(struct learn_scopes *scopes);
void learn_scopes_settle(struct learn_scopes *scopes, struct learn_scope *scope);

/* For any thread. 0 if the count is not known. */
size_t learn_scopes_read_count(const struct learn_scopes *scopes, unsigned table, uint64_t cookie);
