/* The connections of one target: all that a listener accepts, or the one to each controller, which is
 * made again, with back-off, whenever it ends. */
#pragma once

#include "lib/tls.h"
#include "openflow/server/connection.h"

struct endpoint;

struct endpoint_owner {
    struct event_base *loop;
    struct switch_state *state;
    struct tls *tls; /* NULL unless a target needs it */
    void (*on_change)(
        struct endpoint_owner *owner); /* a connection has become ready, has taken an ID or has ended */
};

/* The owner outlives the endpoint. */
struct endpoint *endpoint_open(const struct target *target, struct endpoint_owner *owner,
                               struct error *error);
void endpoint_close(struct endpoint *endpoint);

const struct target *endpoint_target(const struct endpoint *endpoint);
unsigned endpoint_count_ready(const struct endpoint *endpoint);

struct endpoint_counts {
    uint64_t n_ready;
    uint64_t unsent_bytes;

    /* Since it was opened. */
    uint64_t n_connections;
    uint64_t n_requests;
    uint64_t n_errors;
};

struct endpoint_counts endpoint_read_counts(const struct endpoint *endpoint);

/* Of one that dials: whether a controller is ready, and each that is has taken an ID. */
bool endpoint_has_helper(const struct endpoint *endpoint);
