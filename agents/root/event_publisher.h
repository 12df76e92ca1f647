/* Brings a root's views and notices from the agent's thread to the main one, and serves them with HDDP's
 * chart. So a large map or a slow reader never holds up the protocols. */
#pragma once

#include "lib/control_socket.h"
#include "protocols/hddp/hddp_chart.h"
#include "root/tracker.h"
#include "root/view.h"

struct event_publisher;

struct event_publisher *event_publisher_create(struct event_base *loop, struct error *error);

/* No reader may be left. */
void event_publisher_destroy(struct event_publisher *publisher);

/* For the agent's thread. A view replaces any that has not been collected. */
void event_publisher_post_view(struct event_publisher *publisher, struct view *view);
void event_publisher_post_failure(struct event_publisher *publisher, uint64_t node, uint16_t port);

/* Call it after each change to the chart, and with NULL before that is released. */
void event_publisher_post_chart(struct event_publisher *publisher, struct hddp_chart *chart,
                                uint64_t root_id);

/* The caller releases it, and does not change it. */
json_t *event_publisher_topology(struct event_publisher *publisher);

/* It is told of each change to the map. The program starts and stops it. */
struct tracker *event_publisher_tracker(const struct event_publisher *publisher);

/* The map, its faults, what is awaited and the latest history, all of one moment. The caller releases it. */
json_t *event_publisher_network(struct event_publisher *publisher);

/* Of that. It rises with any change but that of a delay or a last-seen time. */
uint64_t event_publisher_revision(struct event_publisher *publisher);

/* The latest, which holds until the loop next runs. */
const struct view *event_publisher_view(const struct event_publisher *publisher);
uint64_t event_publisher_count_failures(const struct event_publisher *publisher);

/* Starts with the event "start". A reader that falls too far behind gets "overflow", and the stream ends. */
struct control_stream *event_publisher_subscribe(struct event_publisher *publisher);
