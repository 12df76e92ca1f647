/* Polls the metrics of each node that takes commands, a few at a time, for the root's own page. */
#pragma once

#include "node/box.h"
#include "root/event_publisher.h"

#define NODE_METRICS_MAX_PERIOD_SECONDS 3600

struct node_metrics;

/* As node_calls_create() and node_calls_destroy(). */
struct node_metrics *node_metrics_create(struct box *box, struct event_publisher *publisher,
                                         unsigned period_seconds);
void node_metrics_destroy(struct node_metrics *poller);
