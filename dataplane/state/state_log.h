/* Turns the tables' changes into records, and holds back those of a transaction until it is committed. */
#pragma once

#include "openflow/server/connection.h"
#include "state/state_changes.h"
#include "state/state_usage.h"

struct state_tally {
    uint64_t n_changes; /* ever; a change's ticket */
    struct state_usage usage;
};

struct state_log {
    const struct switch_state *state;
    struct state_changes unwritten; /* committed */
    struct state_changes held;      /* of the open transaction */
    struct state_tally committed;
    struct state_tally noted; /* with the open transaction */
    bool is_in_transaction;
    bool has_new_configuration; /* of which there is no record yet */
    struct writer record;
};

void state_log_release(struct state_log *log);

/* As in `struct store_hooks`. */
void state_log_note_flow(struct state_log *log, const struct flow *flow, enum store_change change);
void state_log_note_group(struct state_log *log, const struct group *group, enum store_change change);
void state_log_note_meter(struct state_log *log, const struct meter *meter, enum store_change change);
void state_log_note_configuration(struct state_log *log);

void state_log_begin(struct state_log *log);
void state_log_end(struct state_log *log, bool commits);

/* The change that a barrier must wait for. */
uint64_t state_log_ticket(const struct state_log *log);

/* Hands over the records up to `committed`. Those that could not be written must be put back. */
struct state_changes state_log_take(struct state_log *log);
void state_log_put_back(struct state_log *log, struct state_changes *changes);
