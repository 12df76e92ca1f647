/* Owns the ports and the forwarding threads, and keeps each port's device and liveness in step with
 * its interface. For the control thread. */
#pragma once

#include "node/agent.h"
#include "ports/workers/balancer.h"

struct port_manager;

struct port_manager_settings {
    const cpu_set_t *polling_cpus;
    unsigned dpdk_mtu;
    bool wants_marks;
    bool wants_offloads;
    struct port_watcher *watcher; /* or NULL */
};

struct port_manager *port_manager_create(struct event_base *loop, struct fabric *fabric,
                                         struct pipeline **pipelines,
                                         const struct port_manager_settings *settings, struct error *error);
void port_manager_destroy(struct port_manager *manager);

/* Before forwarding starts. The options outlive the manager, which owns the agent. */
struct agent *port_manager_start_agent(struct port_manager *manager, const struct agent_options *options,
                                       uint64_t dpid, bool is_dpid_given, struct error *error);

/* Whether the agent, which was started with HDDP, answers its frames. Otherwise they go through the tables.
 */
void port_manager_set_hddp(struct port_manager *manager, bool runs_hddp);

bool port_manager_start_forwarding(struct port_manager *manager, struct error *error);

/* The spec has a number that is free. Any Linux interface but the LOCAL port's is set up. */
bool port_manager_add(struct port_manager *manager, const struct port_spec *spec, struct error *error);

/* Before the LOCAL port is added, and after the others. Its tap `lasts` if the next start can find it again.
 */
void port_manager_prepare_local(struct port_manager *manager, uint64_t dpid, bool lasts);

/* As port_numbers_choose() does. */
uint16_t port_manager_choose_number(struct port_manager *manager, const struct port_spec *spec,
                                    const struct port_spec *promised, unsigned n_promised);

void port_manager_remove(struct port_manager *manager, struct switch_port *port);

/* The counts of all the ports that have been removed. */
const struct port_statistics *port_manager_departed(const struct port_manager *manager);

const struct workers *port_manager_workers(const struct port_manager *manager);
struct balancer *port_manager_balancer(const struct port_manager *manager);

/* Changes the bits of `mask`. PORT_CONFIG_DOWN also takes the link down, so that the peer notices. */
bool port_manager_configure(struct port_manager *manager, struct switch_port *port, unsigned config,
                            unsigned mask, struct error *error);

/* Numbered as on the wire. */
enum port_event {
    PORT_ADDED,
    PORT_REMOVED,
    PORT_CHANGED, /* in its state or configuration */
};

typedef void port_change_fn(void *context, const struct switch_port *port, enum port_event event);
void port_manager_on_change(struct port_manager *manager, port_change_fn *on_change, void *context);
