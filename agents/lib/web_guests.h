/* Bounds on evhttp's connections, which libevent 2.1 lacks: their number, their age, and what they may send
 * ahead. When all places are taken the oldest guest leaves, so idle connections lock nobody out. */
#pragma once

#include <event2/http.h>

#define WEB_GUESTS_MAX 64

struct web_guests;

struct web_guests *web_guests_create(struct event_base *loop, struct evhttp *http);

/* After evhttp_free(). */
void web_guests_destroy(struct web_guests *guests);

/* Lets the connection stay for good, and calls `on_close` as it ends. Keep fewer than WEB_GUESTS_MAX. */
void web_guests_keep(struct web_guests *guests, const struct evhttp_connection *connection,
                     void (*on_close)(void *context), void *context);
