/* Serves /metrics and the control command "metrics": those that every daemon has, and then the program's own.
 */
#pragma once

#include "lib/daemon.h"
#include "lib/metrics.h"
#include "lib/web_address.h"

#define METRICS_SERVER_HELP "serve metrics for Prometheus (default: on 127.0.0.1)"

struct metrics_server;

/* Runs in the loop, for each scrape. */
typedef void metrics_source_fn(void *context, struct metrics *metrics);

/* Without an address, it serves only the command. Close it after the daemon's control socket. */
bool metrics_server_open(struct metrics_server **server, struct daemon *daemon,
                         const struct web_address *address, metrics_source_fn *source, void *context,
                         struct error *error);

/* More for the page, but not for the command. `gather` returns a struct metrics's `imported`. */
struct metrics_imports {
    json_t *(*gather)(void *context); /* NULL for none */
    void *context;
};

void metrics_server_import(struct metrics_server *server, struct metrics_imports imports);

/* Does nothing with NULL. */
void metrics_server_close(struct metrics_server *server);
