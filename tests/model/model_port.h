/* The state of one of the model's ports. */
#pragma once

#include "model.h"

#define MODEL_MAX_QUEUES 16
#define MODEL_MAX_BACKLOG 4096

struct model_queue {
    struct model_port *port;
    struct rte_mempool *pool;
    unsigned n_pool_chunks; /* at the start */
    unsigned size;
    struct rte_mbuf *
        *held; /* in a receive ring for frames to come; in a transmit ring, those that have gone */
    unsigned n_held;
    unsigned next;
    unsigned n_lost_slots;
    bool is_hung;
    struct rte_mbuf *backlog[MODEL_MAX_BACKLOG];
    unsigned n_waiting;
};

struct model_port {
    uint16_t id;
    struct rte_eth_conf conf;
    uint16_t n_receive_queues;
    uint16_t n_transmit_queues;
    struct model_queue receiving[MODEL_MAX_QUEUES];
    struct model_queue sending[MODEL_MAX_QUEUES];
    void *receive_contexts[MODEL_MAX_QUEUES];
    void *send_contexts[MODEL_MAX_QUEUES];
    struct rte_eth_fp_ops wire;
    struct rte_eth_stats counts;
    unsigned mtu; /* that the hardware knows */
    bool has_wire;
    bool is_started;
    bool is_deaf;
    bool is_dead;      /* until it is reset or closed */
    bool awaits_timer; /* to tell of that */
    uint64_t n_fatal_faults;
    uint64_t recovered_at; /* in cycles, or 0 */
    bool is_promiscuous;
    bool takes_multicast;
    bool delivers_marks;
    bool seen_carrier;
    uint64_t blind_until;
    struct {
        rte_eth_dev_cb_fn call;
        void *context;
    } callbacks[RTE_ETH_EVENT_MAX];
};

extern struct rte_mempool *model_wire_pool;

/* The caller holds the lock, here and below. Returns 0 or a negative errno. */
int model_rings_start(struct model_port *port);
void model_rings_stop(struct model_port *port);

/* Carries out the faults that the panel asks for. */
void model_port_tend(struct model_port *port);
struct model_port *model_port_at(uint16_t id);

/* Does the checksums and segments that the frame asks for, and emits the results. */
void model_offloads_send(const struct model_port *port, const struct rte_mbuf *frame);
