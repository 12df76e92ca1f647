/* The agents' frames on their way through a port. */
#pragma once

#include <stdlib.h>
#include <sys/queue.h>

#include "lib/token_bucket.h"
#include "pipeline/handoff.h"

#define AGENT_TRAFFIC_QUEUES 16 /* further receive queues share these places */

/* To the agent, or from it to worker 0. */
struct agent_frame {
    struct handoff_item item;
    STAILQ_ENTRY(agent_frame) siblings;
    uint64_t expires_at;
    uint16_t port;
    uint16_t size;
    uint8_t bytes[];
};

/* A port's part in this. */
struct agent_traffic {
    struct handoff *arrivals;
    struct token_bucket allowance;
    atomic_bool has_socket; /* by which the agent gets its own copies */
    _Atomic uint64_t overloaded_at;
    _Atomic uint64_t backlog_since[AGENT_TRAFFIC_QUEUES]; /* 0 if the last read emptied the queue */
    STAILQ_HEAD(, agent_frame) unsent;                    /* worker 0's */
};

static inline void agent_traffic_discard(struct agent_traffic *traffic)
{
    for (struct agent_frame *frame; (frame = STAILQ_FIRST(&traffic->unsent)); free(frame))
        STAILQ_REMOVE_HEAD(&traffic->unsent, siblings);
}
