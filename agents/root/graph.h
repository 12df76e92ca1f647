/* The map as users get it, in NetworkX's node-link JSON: what eTDP has found, and what HDDP adds to that. */
#pragma once

#include <jansson.h>

#include "protocols/hddp/hddp_chart.h"

/* A node that both protocols know appears once, with eTDP's ID and kind. So does one that runs an agent and
 * that another reports as attached. `root_id` is the root's own. */
void graph_add_chart(json_t *graph, struct hddp_chart *chart, uint64_t root_id);

/* The name as JSON text, with a question mark for each character that cannot be shown. */
json_t *graph_printable(const char *name);

/* The callee takes over the details. */
typedef void graph_event_fn(void *context, const char *event, json_t *details);

/* What has gone comes first, links before their nodes; then what is new, nodes before their links. A change
 * of delay is no event. Nor is one of a node's `ports` or `last_seen_ms`, which events leave out. */
void graph_compare(json_t *before, json_t *after, graph_event_fn *on_event, void *context);
