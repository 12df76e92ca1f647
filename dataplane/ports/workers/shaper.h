/* The queues of one port. No queue sends faster than its maximum, nor the port faster than its own. When
 * the port is the limit, each queue gets its minimum, and they share the rest equally.
 *
 * One forwarding thread runs a shaper, and is paused while the control thread changes it. Frames that must
 * wait are copied, so that a slow queue holds no mbufs. rte_sched has a fixed hierarchy and no minimum
 * rates. */
#pragma once

#include <rte_mbuf.h>
#include <sys/queue.h>

#include "lib/token_bucket.h"
#include "ports/workers/queue_spec.h"
#include "tables/counter.h"

#define SHAPER_MAX_QUEUES 64
#define SHAPER_IDLE UINT64_MAX

struct shaper_queue {
    struct queue_spec spec;
    uint64_t created_ns;
    struct counter sent;
    _Atomic uint64_t drops;
    _Atomic uint64_t backlog; /* in bytes */
    struct token_bucket guarantee;
    struct token_bucket ceiling;
    uint64_t surplus; /* the bytes sent beyond the guarantee, on the shaper's clock */
    STAILQ_HEAD(, waiting_frame) waiting;
};

struct shaper {
    uint64_t rate; /* 0 for no limit */
    struct token_bucket ceiling;
    bool is_congested; /* frames wait for the port itself */
    uint64_t surplus;  /* of the queue that was served last */
    unsigned turn;
    unsigned n_queues;
    struct shaper_queue *queues[SHAPER_MAX_QUEUES]; /* by ID; 0 is always there, and takes unknown IDs */
};

enum shaper_verdict {
    SHAPER_SEND,
    SHAPER_COPIED,
    SHAPER_FULL,
};

struct shaper *shaper_create(uint16_t port, uint64_t now_ns);

/* Returns how many frames were still waiting. */
unsigned shaper_destroy(struct shaper *shaper);

/* Adds or changes a queue, or sets the port's rate. False if there is no room for another. */
bool shaper_set(struct shaper *shaper, const struct queue_spec *spec, uint64_t now_ns);

/* Its frames move to queue 0, which itself only loses its rates. */
void shaper_remove(struct shaper *shaper, struct shaper_queue *queue);

struct shaper_queue *shaper_find(const struct shaper *shaper, uint32_t id);

/* The frame stays the caller's. */
enum shaper_verdict shaper_offer(struct shaper *shaper, uint32_t queue_id, const struct rte_mbuf *frame,
                                 uint64_t now_ns);

/* The next frame that is due. If NULL, `wait_ns` gets how long until one is, or SHAPER_IDLE. */
struct rte_mbuf *shaper_next(struct shaper *shaper, struct rte_mempool *pool, uint64_t now_ns,
                             uint64_t *wait_ns);
