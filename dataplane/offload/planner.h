/* Follows the tables, and gives each flow as much of the device as it can safely have. A change outside a
 * transaction is in the device when it returns. */
#pragma once

#include "offload/plan.h"

struct planner {
    struct plan plan;
    struct tables *tables;
    const struct offload_context *context;
    enum obstacle_kind suspension; /* that keeps every flow in software */
    uint32_t generation;           /* moves on when a flow or an entry has gone */
};

void planner_init(struct planner *planner, struct backend *backend, struct tables *tables,
                  const struct offload_context *context);

/* As in a mirror. */
void planner_enter(struct planner *planner, struct flow *flow);
void planner_leave(struct planner *planner, struct flow *flow);
void planner_regroup(struct planner *planner, const struct group *group);
void planner_collect(struct planner *planner, const struct flow *flow);

/* Places the pending entries, unless that takes too long. */
void planner_settle(struct planner *planner);

/* Does the best that it can for the entry without evicting any. */
void planner_place(struct planner *planner, struct entry *entry);

/* After a change to ports or to the suspension: stops the entries whose obstacles differ, which become
 * pending. With `retries` so do all that could do better. */
void planner_revise(struct planner *planner, bool retries);

/* The role in which the device serves the flow, and what keeps that from being ROLE_FULL. */
enum entry_role planner_explain(const struct flow *flow, struct obstacle *obstacle);
