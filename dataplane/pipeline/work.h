/* The limit on the work for one packet, with all its copies and through all tables.
 *
 * Work is charged wherever it can multiply, and checked before each interpreted action and each bucket of an
 * ALL group. Compiled steps are free: a packet runs them once in each table. So whatever has begun is
 * finished, be it a flood or the search for a live bucket. A unit takes about as long as looking at one
 * bucket. */
#pragma once

#include "pipeline/packet.h"

#define WORK_LIMIT (UINT32_C(1) << 20)

#define WORK_PER_BUCKET 1 /* that is passed over */
#define WORK_PER_PORT 1   /* that a flood looks at */
#define WORK_PER_HEADER 2 /* of those that a frame may have any number of */
#define WORK_PER_CLAUSE 2 /* of a conjunctive flow that matches */
#define WORK_PER_ACTION 8
#define WORK_PER_LESSON 128
#define WORK_PER_COPY 128
#define WORK_PER_SEGMENT 16 /* in a copy of a GSO frame */
#define WORK_BYTES_COPIED_PER_UNIT 128
#define WORK_BYTES_READ_PER_UNIT 16

/* From here on, the packet's drop has been counted. */
#define WORK_STOPPED (UINT32_C(1) << 31)

static inline bool work_is_spent(const struct packet *packet)
{
    return packet->work > WORK_LIMIT;
}

static inline bool work_was_stopped(const struct packet *packet)
{
    return packet->work >= WORK_STOPPED;
}
