/* Puts rte_flow rules into NICs, takes them out, and reads their counts. Callers hold `lock` while there are
 * groups.
 *
 * A rule that cannot be destroyed or read makes the NICs fail: every rule is flushed, and none is made until
 * they recover. A port whose rules cannot even be flushed has its link taken down meanwhile. */
#pragma once

#include "offload/backend.h"
#include "offload/rte_flow/nic_spec.h"
#include "offload/rte_flow/turnstile.h"

/* What becomes of a rule's packets, as far as counters go. What is NULL or zero does not apply. */
struct nic_outcome {
    struct switch_port *from; /* they are counted as received there */
    const struct group_body *group;
    unsigned bucket_counter;
    int grown; /* bytes that each has gained since it arrived */
    struct switch_port *to;
    int growth; /* bytes that each gains here */
    enum drop drop;
};

/* All zeros is one that is in no NIC. It keeps its count when it is taken out and put in again. */
struct nic_rule {
    LIST_ENTRY(nic_rule) siblings;
    struct rte_flow *handle; /* or NULL */
    uint16_t port;
    uint16_t owner;
    bool counts;
    struct nic_outcome outcome;
    struct total read; /* from this handle */
    struct total untallied;
};

struct nic_rules {
    struct backend *backend;
    struct tally *tally;

    /* The thread that notices a change of liveness moves buckets. The control thread gives way to it after
     * each rule of an entry, and after each group. */
    struct turnstile lock;
    LIST_HEAD(, nic_rule) in_nics;
    uint32_t next_counter;
    bool is_closed[RTE_MAX_ETHPORTS]; /* it was a port, and so can be no other's proxy now */
    struct {
        bool is_so;
        uint16_t owner;
    } unflushed[RTE_MAX_ETHPORTS];
};

/* NULL if the driver would take it, and otherwise the driver's reason, until the next call. */
const char *nic_rules_objection(const struct nic_spec *spec);

/* Validates it first. */
struct skip_reason nic_rules_put(struct nic_rules *rules, struct nic_rule *rule, const struct nic_spec *spec);

/* Packets that come between its last reading and its end are not counted: rte_flow cannot do both at once. */
void nic_rules_take_out(struct nic_rules *rules, struct nic_rule *rule);

/* For the control thread. Tallies the rule's outcome, and returns what it has counted since the last call. */
struct total nic_rules_collect(struct nic_rules *rules, struct nic_rule *rule);

void nic_rules_fail(struct nic_rules *rules, uint16_t port, const char *what);

/* False if rules are left there. */
bool nic_rules_flush_again(struct nic_rules *rules, uint16_t port);
