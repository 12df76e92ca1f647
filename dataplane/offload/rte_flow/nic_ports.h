/* Finds out what kind of rules each DPDK port takes, and gives those that transfer their standing guards:
 * rules ahead of all others, for the frames that software has to see whatever the flows say. */
#pragma once

#include "offload/rte_flow/nic_rules.h"

/* A port's `in_device`, or NULL. */
static inline const struct nic_port *nic_ports_get(const struct offload_port *port)
{
    return port ? port->in_device : NULL;
}

/* As in a back end. */
void nic_ports_open(struct nic_rules *rules, struct offload_port *port);
void nic_ports_close(struct nic_rules *rules, struct offload_port *port);

/* Returns how many levels all the ports have for entries. */
unsigned nic_ports_update(struct nic_rules *rules, struct offload_context *context,
                          const struct mark_table *marks);

/* Ends a rule's actions with the edit and its exit, which is no group, and fills in what that means for
 * counters. False if the NIC cannot get the frames there as software would. */
bool nic_ports_add_exit(const struct offload_context *context, const struct offload_port *from,
                        const struct edit *edit, unsigned n_tags, struct nic_spec *spec,
                        struct nic_outcome *outcome);
