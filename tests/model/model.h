/* A model NIC behind every ethdev of a knitd that is linked with it. It runs the rte_flow rules that it
 * accepts on the frames that the ethdevs receive, and ends the process when the API is misused.
 *
 * It shares no code with the switch. Where NICs differ it takes the awkward way: it reads no ports in any
 * fragment, lets a TTL wrap round, and pushes tags that are all zeros. */
#pragma once

#include <rte_flow.h>
#include <stdbool.h>
#include <sys/queue.h>

#define MODEL_MAX_ITEMS 8
#define MODEL_MAX_ACTIONS 24

enum model_call {
    CALL_VALIDATE,
    CALL_CREATE,
    CALL_DESTROY,
    CALL_QUERY,
    CALL_FLUSH,
    MODEL_CALLS,
};

/* The file that KNIT_MODEL_PANEL names, which a test maps too. Sets of ports have a bit for each ethdev. */
struct model_panel {
    _Atomic uint32_t capacity;
    _Atomic uint32_t n_priorities;
    _Atomic uint32_t switched_ports; /* of the embedded switch, whose proxy is the lowest */
    _Atomic uint32_t marking_ports;
    _Atomic uint32_t refused_actions[4];       /* a bit for each type */
    _Atomic uint32_t fails_every[MODEL_CALLS]; /* 0 for never */

    /* What the model reports. */
    _Atomic uint32_t n_calls[MODEL_CALLS];
    _Atomic uint32_t n_rules;
    _Atomic uint32_t ports_down;
};

union model_header {
    uint8_t bytes[sizeof(struct rte_flow_item_ipv6)];
    struct rte_flow_item_ethdev port;
    struct rte_flow_item_eth eth;
    struct rte_flow_item_vlan vlan;
    struct rte_flow_item_ipv4 ipv4;
    struct rte_flow_item_ipv6 ipv6;
};

/* DPDK leaves this structure to the driver. */
struct rte_flow {
    TAILQ_ENTRY(rte_flow) siblings;
    uint16_t owner;
    struct rte_flow_attr attributes;
    struct model_item {
        enum rte_flow_item_type type;
        union model_header value;
        union model_header mask;
        uint16_t last_fragment; /* the end of the one range that it knows, or 0 */
    } items[MODEL_MAX_ITEMS];
    struct model_action {
        enum rte_flow_action_type type;
        union {
            uint8_t bytes[RTE_ETHER_ADDR_LEN];
            uint16_t u16;
            uint32_t u32;
        };
    } actions[MODEL_MAX_ACTIONS];
    bool counts;
    uint64_t hits;
    uint64_t bytes;
};

TAILQ_HEAD(model_rules, rte_flow);

extern struct model_panel *model_panel;

_Noreturn void model_misuse(const char *what);

static inline bool model_has(uint32_t ports, uint16_t port)
{
    return ports >> port & 1;
}

/* Copies a rule into one that is all zeros. Returns why the NIC cannot do it, or NULL. */
const char *model_rule_read(struct rte_flow *rule, uint16_t owner, const struct rte_flow_attr *attributes,
                            const struct rte_flow_item *pattern, const struct rte_flow_action *actions);

/* True if the frame goes on to the ethdev's queue. Otherwise it has been sent or freed. */
bool model_frame_run(struct model_rules *rules, uint16_t port, struct rte_mbuf *frame);
