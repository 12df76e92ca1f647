/* Brings a root's views and notices from the agent's thread to the main one, and serves them with HDDP's
 * chart. So a large map or a slow reader never holds up the protocols. */
#pragma once

#include "lib/control_socket.h"
#include "protocols/hddp/hddp_chart.h"
#include "root/view.h"

struct bulletin;

struct bulletin *bulletin_create(struct event_base *loop, struct error *error);

/* No reader may be left. */
void bulletin_destroy(struct bulletin *bulletin);

/* For the agent's thread. A view replaces any that has not been collected. */
void bulletin_post_view(struct bulletin *bulletin, struct view *view);
void bulletin_post_failure(struct bulletin *bulletin, uint64_t node, uint16_t port);

/* Call it after each change to the chart, and with NULL before that is released. */
void bulletin_post_chart(struct bulletin *bulletin, struct hddp_chart *chart, uint64_t root_id);

/* The caller releases it, and does not change it. */
json_t *bulletin_topology(struct bulletin *bulletin);

/* The latest, which holds until the loop next runs. */
const struct view *bulletin_view(const struct bulletin *bulletin);
uint64_t bulletin_count_failures(const struct bulletin *bulletin);

/* Starts with the event "start". A reader that falls too far behind gets "overflow", and the stream ends. */
struct control_stream *bulletin_subscribe(struct bulletin *bulletin);
