/* A bounded queue of copies of frames, from any worker to one other thread. It holds no mbufs, so a full one
 * takes nothing from forwarding, and its room is divided fairly between shares. */
#pragma once

#include <stdint.h>

#include "lib/error.h"

#define HANDOFF_SHARES 1024

/* The first member of whatever is queued. */
struct handoff_item {
    uint32_t cost;
    uint16_t share;
};

struct handoff;

struct handoff *handoff_create(struct error *error);
void handoff_destroy(struct handoff *queue);

/* Readable from when something is sent until handoff_take() has found the queue empty. */
int handoff_descriptor(const struct handoff *queue);

/* Room for an item of that size, which the caller fills in and sends. NULL if the share is used up. */
void *handoff_reserve(struct handoff *queue, unsigned share, size_t size);
void handoff_send(struct handoff *queue, struct handoff_item *item);

/* For that thread, which releases the item with free(). NULL if the queue is empty. */
void *handoff_take(struct handoff *queue);
