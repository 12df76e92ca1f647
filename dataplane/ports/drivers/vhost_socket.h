/* A vhost-user socket. DPDK's vhost library speaks the protocol, in a thread of its own. This publishes the
 * guest's queues to the workers, and takes them away while a message that may change them is handled. */
#pragma once

#include <rte_ether.h>

#include "ports/drivers/virtqueue.h"

#define VHOST_MAX_PAIRS 128

/* A running guest. Workers read it under RCU. */
struct guest_queues {
    struct guest guest;
    uint64_t features;
    unsigned n_receiving; /* the guest's receive queues that are enabled */
    struct virtqueue *receiving[VHOST_MAX_PAIRS];
    struct virtqueue *sending[VHOST_MAX_PAIRS]; /* its transmit queues, by their pair; NULL where disabled */
    unsigned n_sending;                         /* up to the last that is enabled */
    unsigned n_queues;
    struct virtqueue queues[];
};

struct vhost_socket {
    _Atomic(struct guest_queues *) queues; /* or NULL */
    _Atomic uint64_t to_announce;          /* a MAC address whose guest has just migrated here, or 0 */
    atomic_bool is_running;

    /* Called in any thread, when the guest has come or gone or has changed its queues. */
    void (*on_change)(struct vhost_socket *socket, const struct guest_queues *queues, int numa_node);

    LIST_ENTRY(vhost_socket) siblings;
    char *path;
    int vid; /* or -1 without a connection */
    bool has_memory;
    bool is_enabled[2 * VHOST_MAX_PAIRS];
};

struct vhost_options {
    const char *path;
    bool is_client;
    bool offers_ufo; /* which the switch cannot do; only for guests that may have agreed on it with DPDK's
                        driver */
};

/* The socket is all zeros but for `on_change`. A client goes on trying to connect. */
bool vhost_socket_open(struct vhost_socket *socket, struct vhost_options options, struct error *error);
void vhost_socket_close(struct vhost_socket *socket);
