/* The bounded queue that carries frames from the pipeline to the control thread. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>

#include "runtime/error.h"

/* The most mbufs that wait in the queue. */
#define PACKET_IN_BUFFERS 1024

struct packet_in {
    struct rte_mbuf *frame;
    uint64_t cookie;
    uint64_t metadata; /* this and the tunnel ID are big-endian, as in the key */
    uint64_t tunnel_id;
    uint16_t in_port;
    uint8_t table;
    bool is_table_miss;
};

struct packet_in_queue;

struct packet_in_queue *packet_in_queue_create(struct error *error);
void packet_in_queue_destroy(struct packet_in_queue *queue);

/* Readable from when something is added until packet_in_queue_take() has found the queue empty. */
int packet_in_queue_descriptor(const struct packet_in_queue *queue);

/* Any thread may add. If the queue is full, the frame stays the caller's. */
bool packet_in_queue_add(struct packet_in_queue *queue, const struct packet_in *item);

/* For the control thread, which then owns the frame. */
bool packet_in_queue_take(struct packet_in_queue *queue, struct packet_in *item);
