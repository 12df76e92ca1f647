/* Finds the echo requests among messages that wait to be served. All zeros is the start of a stream. */
#pragma once

#include <event2/buffer.h>

#include <knit/util.h>

#include "lib/channel/wire.h"

struct echo_scan {
    size_t offset;     /* in the input, of the first message that it has not passed */
    size_t n_answered; /* echo requests before that */
};

/* Writes the reply to the next echo request. False if there is none before a barrier or the input's end. */
bool echo_scan_next(struct echo_scan *scan, struct evbuffer *input, uint8_t version, struct writer *reply);

/* The input's first message has been taken. */
static inline void echo_scan_note_taken(struct echo_scan *scan, size_t size)
{
    scan->offset -= MIN(scan->offset, size);
}

/* Call for each echo request that is taken. */
static inline bool echo_scan_was_answered(struct echo_scan *scan)
{
    if (scan->n_answered == 0)
        return false;
    scan->n_answered--;
    return true;
}

static inline bool echo_scan_is_barrier(const uint8_t *header)
{
    enum ofp_type type;

    return wire_type_of(header, &type) && type == OFPT_BARRIER_REQUEST;
}
