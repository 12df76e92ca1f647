/* A root's controllers: it connects each switch's streams to them, and judges from those connections whether
 * they are alive. It makes no connections of its own. For the agent's thread. */
#pragma once

#include <jansson.h>

#include "lib/dialer.h"
#include "lib/metrics.h"
#include "node/relay.h"
#include "root/root.h"

struct controller_targets {
    struct target items[ETDP_MAX_CONTROLLERS];
    unsigned count;
};

struct controller {
    struct target target;
    struct dialer dialer;
    struct relays relays;
    uint64_t failing_since; /* or 0 */
    bool is_dead;
};

struct controllers {
    struct agent *agent;
    struct root *root;
    struct event *check;
    struct controller *items[ETDP_MAX_CONTROLLERS];
    unsigned count;
};

void controllers_init(struct controllers *controllers, struct agent *agent, struct root *root);

/* The root's streams must have been released. */
void controllers_release(struct controllers *controllers);

/* A controller that keeps its place in the list keeps its connections. */
void controllers_set(struct controllers *controllers, const struct controller_targets *targets);

/* As `on_open` in struct downlinks. */
bool controllers_connect(struct controllers *controllers, struct etdp_stream *stream, int index);

/* These two are for the agent's owner. The first gives a row for each controller. */
json_t *controllers_describe(const struct controllers *controllers);
void controllers_write_metrics(const struct controllers *controllers, struct metrics *metrics);
