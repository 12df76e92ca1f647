/* OpenFlow groups in a NIC. Flows jump to an rte_flow group that has a rule for each live bucket, in their
 * order. So a failover destroys one rule, which needs no room, however many flows there are. Callers hold the
 * back end's lock. */
#pragma once

#include "offload/number_pool.h"
#include "offload/rte_flow/nic_rules.h"

/* How the frames that jump to it look. Flows that agree in this share a group. */
struct nic_group_key {
    const struct group_body *body;
    const struct offload_port *from;
    int n_tags;
    int grown; /* bytes since they arrived */
};

struct nic_groups {
    struct nic_rules *rules;
    const struct offload_context *context;
    struct hash_set by_key;
    struct number_pool numbers;
    bool is_live[PORT_NUMBERS];
};

struct nic_group;

void nic_groups_init(struct nic_groups *groups, struct nic_rules *rules,
                     const struct offload_context *context);
void nic_groups_release(struct nic_groups *groups);

/* A new reference, or NULL with the skip reason. That is SKIP_NO_TRANSFER if the NIC was not even asked. */
struct nic_group *nic_groups_hold(struct nic_groups *groups, struct nic_group_key key,
                                  const struct edit_bucket *buckets, struct skip_reason *skip_reason);

/* No rule may jump to it through this reference. */
void nic_groups_drop(struct nic_groups *groups, struct nic_group *group);

uint32_t nic_group_number(const struct nic_group *group);
void nic_groups_set_live(struct nic_groups *groups, uint16_t port, bool is_live);
void nic_groups_collect(const struct nic_groups *groups);
