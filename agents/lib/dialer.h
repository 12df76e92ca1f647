/* Connects to an active target without blocking, not even to look up its name. */
#pragma once

#include <event2/bufferevent.h>

#include "lib/target.h"

struct dialer {
    const struct target *target;
    struct evdns_base *resolver; /* NULL unless the target has a name */
};

/* The target outlives it. */
void dialer_init(struct dialer *dialer, struct event_base *loop, const struct target *target);
void dialer_release(struct dialer *dialer);

/* False, with errno set, if it fails at once. Otherwise the stream's callback gets the outcome, perhaps
 * before this returns. */
bool dialer_connect(const struct dialer *dialer, struct bufferevent *stream);
