/* Accepts stream connections on a target. A Unix socket is open to its owner alone, replaces one that
 * a dead process left behind, and is removed on close. */
#pragma once

#include <event2/event.h>

#include "lib/target.h"

struct listener;

/* The callee owns the socket, which does not block. */
typedef void listener_accept_fn(void *context, int fd);

struct listener *listener_open(struct event_base *loop, const struct target *target,
                               listener_accept_fn *on_accept, void *context, struct error *error);

/* Closes a socket that was just accepted, after last words that need no waiting. */
void listener_turn_away(int fd, const void *words, size_t size);

/* Removes a Unix socket on which nothing listens any more. Any other file stays. */
void listener_remove_stale(const char *path);

void listener_close(struct listener *listener);
