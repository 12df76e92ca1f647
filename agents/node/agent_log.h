/* The log's lines on what the engines do, since they write none themselves. For the agent's thread. */
#pragma once

#include "node/node_state.h"

/* As last logged. It starts as zeros. */
struct agent_log {
    uint64_t n_parents;
    bool had_parent;
    bool had_previous_key;
    uint64_t n_cut_short;
    uint64_t n_surplus;
};

/* After each run of the engines. */
void agent_log_changes(struct agent_log *log, const struct node *node);

/* For the functions of a struct node_host. */
void agent_log_verdict(struct node_port *port);
void agent_log_problem(struct node_port *port);
void agent_log_drain(struct node_port *port);
