/* Keeps an agent's ports in step with the interfaces of a Linux box, as they come, go, and join bridges. An
 * interface that a pattern or a bridge brings in takes the lowest free number, and keeps it if it comes back.
 */
#pragma once

#include <jansson.h>

#include "node/box_settings.h"

struct box_ports;

/* Told of each port after it may have changed. One that has gone has no `link_index`. */
struct box_watcher {
    void (*on_port)(void *context, const struct agent_port_state *state, bool is_bridged);
    void *context;
};

/* Finds the interfaces, and opens none. The settings outlive it. */
struct box_ports *box_ports_create(struct event_base *loop, const struct box_settings *settings,
                                   struct error *error);

/* The address of the interface that was named first. False if there is none. */
bool box_ports_first_mac(const struct box_ports *ports, uint64_t *mac);

bool box_ports_open(struct box_ports *ports, struct agent *agent, struct box_watcher watcher,
                    struct error *error);

/* For a reload, once the settings have changed: takes the interfaces of `wanted`, which is not open, and
 * destroys that. Ports that stay are not disturbed. */
void box_ports_become(struct box_ports *ports, struct box_ports *wanted);

/* Before the agent stops. */
void box_ports_destroy(struct box_ports *ports);

unsigned box_ports_count(const struct box_ports *ports);

/* A row for each port that is on a bridge. */
json_t *box_ports_describe_bridged(const struct box_ports *ports);
