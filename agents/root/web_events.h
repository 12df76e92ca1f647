/* Sends the map's events as server-sent events (HTML Living Standard, section 9.2). */
#pragma once

#include "lib/web_guests.h"
#include "root/event_publisher.h"

#define WEB_EVENTS_MAX_FOLLOWERS (WEB_GUESTS_MAX / 2)

struct web_events {
    struct event_publisher *publisher;
    struct web_guests *guests;
    unsigned n_followers;
};

/* Replies until the connection ends. The caller has set the headers, and checked that there is room. */
void web_events_serve(struct web_events *events, struct evhttp_request *request);
