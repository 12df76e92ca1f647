/* Follows the tables, and gives each flow as much of the device as it can safely have. When a change outside
 * a transaction returns, the device does nothing that goes against it. */
#pragma once

#include "offload/group_users.h"
#include "offload/plan.h"

struct planner {
    struct plan plan;
    struct group_users group_users;
    struct tables *tables;
    const struct offload_context *context;
    uint64_t n_joined;
    bool must_revise_device;
    bool revision_retries;
    enum skip_reason_kind suspension; /* that keeps every flow in software */
    uint32_t generation;              /* moves on when a flow or an entry has gone */
};

void planner_init(struct planner *planner, struct backend *backend, struct tables *tables,
                  const struct offload_context *context);

/* As in `struct offload_hooks`. */
void planner_enter(struct planner *planner, struct flow *flow);
void planner_leave(struct planner *planner, struct flow *flow);
void planner_regroup(struct planner *planner, const struct group *group);
void planner_collect(struct planner *planner, const struct flow *flow);

/* Meanwhile the tables show changes that packets may not see, so entries only retreat to software. */
static inline bool planner_is_in_transaction(const struct planner *planner)
{
    return planner->tables->journal.is_open;
}

/* Does a few milliseconds of the work that changes have left, and none during a transaction. */
void planner_settle(struct planner *planner);
bool planner_is_settled(const struct planner *planner);

/* Does the best that it can for the entry without evicting any. */
void planner_place(struct planner *planner, struct entry *entry);

/* After a change to ports or to the suspension: has the entries whose skip reasons differ placed anew, and
 * with `retries` all that could do better. The next settling stops those that act, and the rest follow. */
void planner_revise(struct planner *planner, bool retries);

/* The role in which the device serves the flow, and what keeps that from being ROLE_FULL. */
enum entry_role planner_explain(const struct flow *flow, struct skip_reason *skip_reason);
