/* Serves /metrics: those that every daemon has, and then the program's own. */
#pragma once

#include <event2/event.h>

#include "lib/metrics.h"
#include "lib/web_address.h"

#define METRICS_SERVER_HELP "serve metrics for Prometheus (default: on 127.0.0.1)"

struct metrics_server;

/* Runs in the loop, for each scrape. */
typedef void metrics_source_fn(void *context, struct metrics *metrics);

/* If no address was given, it succeeds with a NULL server. */
bool metrics_server_open(struct metrics_server **server, struct event_base *loop,
                         const struct web_address *address, metrics_source_fn *source, void *context,
                         struct error *error);

/* Does nothing with NULL. */
void metrics_server_close(struct metrics_server *server);
