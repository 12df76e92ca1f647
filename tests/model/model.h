/* A model NIC behind every ethdev of a knitd that is linked with it. The ethdevs are pcap devices, which
 * serve as its wires. It has rings, filters and offloads, runs the rte_flow rules that it accepts, and ends
 * the process when the API is misused. A profile gives it the restrictions of one real driver.
 *
 * It shares no code with the switch. Where NICs differ it takes the awkward way: it reads no ports in any
 * fragment, lets a TTL wrap round, and pushes tags that are all zeros. */
#pragma once

#include <pthread.h>
#include <rte_ethdev.h>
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

#define MODEL(name) typeof(name) model_##name __asm__("__wrap_" #name)
#define ORIGINAL(name) typeof(name) original_##name __asm__("__real_" #name)

/* The file that KNIT_MODEL_PANEL names, which a test maps too. Sets of ports have a bit for each ethdev. */
struct model_panel {
    char profile[16];
    _Atomic uint32_t capacity;
    _Atomic uint32_t n_priorities;
    _Atomic uint32_t switched_ports; /* of the embedded switch, whose proxy is the lowest */
    _Atomic uint32_t marking_ports;
    _Atomic uint32_t refused_actions[4];       /* a bit for each type */
    _Atomic uint32_t fails_every[MODEL_CALLS]; /* 0 for never */
    _Atomic uint32_t granted_queues;           /* by a virtual function's host, like the next */
    _Atomic uint32_t granted_mtu;
    _Atomic uint32_t is_untrusted;
    _Atomic uint32_t hoards;        /* it takes every mbuf that it can get */
    _Atomic uint32_t ports_to_fail; /* each in its driver's way; the model clears the bit */
    _Atomic uint32_t ports_to_fail_silently;
    _Atomic uint32_t absent_ports;

    /* What the model reports. */
    _Atomic uint32_t n_calls[MODEL_CALLS];
    _Atomic uint32_t n_rules;
    _Atomic uint32_t ports_down;
    _Atomic uint32_t n_segmented; /* frames, like the next */
    _Atomic uint32_t n_summed;
    _Atomic uint32_t n_starts;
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
    uint64_t present; /* a bit for each type of item */
    uint64_t hits;
    uint64_t bytes;
};

TAILQ_HEAD(model_rules, rte_flow);

/* What a driver does that rte_eth_dev_info does not tell. */
enum model_quirk {
    HANGS_ON_RUNTS = 1 << 0,
    REFUSES_RUNTS = 1 << 1,
    NEEDS_PREPARE = 1 << 2, /* its hardware sums from the pseudo-header's sum in the frame */
    MULTICAST_IS_SEPARATE = 1 << 3,
    IS_VIRTUAL_FUNCTION = 1 << 4,
    REFUSES_PROMISCUOUS = 1 << 5,
    IGNORES_CONFIGURED_MTU = 1 << 6,
    MTU_LEAVES_NO_ROOM_FOR_TAGS = 1 << 7,
    REFUSES_MTU_WHILE_RUNNING = 1 << 8,
    GOES_DEAF_ON_MTU = 1 << 9,
    NEEDS_POWER_OF_TWO = 1 << 10,
    LINK_INTERRUPT_BLINDS = 1 << 11,
    REGISTERS_POOL = 1 << 12,
    LOSES_UNFILLED_SLOTS = 1 << 13,
    RAISES_RESET = 1 << 14,
    RAISES_RESET_BY_TIMER = 1 << 15,
    RECOVERS_BY_ITSELF = 1 << 16,
    MAX_MTU_IS_THE_HOSTS = 1 << 17,
    NO_IPV6_TSO = 1 << 18,
    CANNOT_SET_LINK = 1 << 19,
    MISS_IS_DELIVERED = 1 << 20,
    READS_ONLY_802_1Q = 1 << 21,
    HAS_FLOW_DIRECTOR = 1 << 22,
    IP_RULES_MISS_TCP_AND_UDP = 1 << 23,
    REPORTS_NO_MARKS = 1 << 24,
};

struct model_profile {
    const char *name;
    const char *driver;
    unsigned quirks;
    uint64_t transmit_offloads;
    uint64_t hashes;
    uint32_t flags;
    uint16_t max_mtu;
    uint16_t max_queues;
    uint16_t told_segments; /* in a frame, as it reports */
    uint16_t told_tso_segments;
    uint16_t real_segments; /* in any frame, where that is fewer */
    uint16_t least_mss;
    uint8_t scatter_mbufs; /* for each descriptor */

    /* Returns why the driver refuses the rule, or NULL. It may change the rule to what it makes of it. NULL
     * for a driver without rte_flow. */
    const char *(*read_rule)(struct rte_flow *rule);
};

extern struct model_panel *model_panel;
extern const struct model_profile *model_profile;
extern pthread_mutex_t model_lock; /* of all the model's state */
extern struct model_rules model_rules;

const struct model_profile *model_profiles_find(const char *name);

static inline bool model_quirk(enum model_quirk quirk)
{
    return model_profile->quirks & quirk;
}

/* The caller holds the lock, here and below. */
void model_rules_free(uint16_t owner);

/* Puts a frame from the wire's own pool on the port's wire. */
void model_rings_emit(uint16_t id, struct rte_mbuf *frame);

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
