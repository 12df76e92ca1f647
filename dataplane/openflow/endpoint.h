/* The connections of one target: all that a listener accepts, or the one to a controller, which is made
 * again, with back-off, whenever it ends. */
#pragma once

#include "openflow/request.h"

struct endpoint;

struct endpoint_owner {
    struct event_base *loop;
    const struct settings *settings;
    struct request_context *requests;
    void (*on_change)(struct endpoint_owner *owner); /* a connection has become ready or has ended */
};

/* The target and the owner outlive the endpoint. */
struct endpoint *endpoint_open(const struct target *target, struct endpoint_owner *owner,
                               struct error *error);
void endpoint_close(struct endpoint *endpoint);

unsigned endpoint_count_ready(const struct endpoint *endpoint);

/* Sends the message on each ready connection, but one that may be dropped only to peers that keep up.
 * Returns on how many. */
unsigned endpoint_broadcast(const struct endpoint *endpoint, const struct writer *message, bool may_drop);
