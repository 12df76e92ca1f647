/* Spreads a change of a port's liveness: first to the forwarding threads, then to the agents and the offload
 * device, and last to the control thread. Whoever reports a change waits for none of them.
 *
 * A NIC can be slow, or busy with the control thread's rules, so a thread of its own tells the device. */
#pragma once

#include "node/agent.h"
#include "ports/workers/switch_port.h"

struct port_liveness;

/* `news` is an eventfd, written after a port's `has_news` was set. The watcher may be NULL. */
struct port_liveness *port_liveness_create(struct tables *tables, struct port_watcher *watcher, int news,
                                           struct error *error);
void port_liveness_destroy(struct port_liveness *liveness);

/* NULL for none. An agent may be stopped only once no other thread reports carrier. */
void port_liveness_set_agent(struct port_liveness *liveness, struct agent *agent);

void port_liveness_add(struct port_liveness *liveness, struct switch_port *port);
void port_liveness_remove(struct switch_port *port);

/* Returns once the offload device knows whether the port is live. */
void port_liveness_settle(struct switch_port *port);

/* The rest is for any thread. Each fault has one thread that sets and clears it. */
void port_liveness_set_fault(struct switch_port *port, enum port_fault fault, bool is_present);

void port_liveness_set_drained(struct switch_port *port, struct port_map *ports, bool is_drained);

/* Has the control thread look at the port. */
void port_liveness_post_news(struct switch_port *port);
