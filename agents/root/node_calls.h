/* A root's side of remote commands: the control command "connect NODE", after whose reply the client talks to
 * that node's control socket, and the polling of the nodes' metrics. */
#pragma once

#include "node/box.h"
#include "root/event_publisher.h"
#include "root/root.h"

struct node_calls;

/* Before the box serves. Only the agent's thread reads the root, and only while the box serves. A period of 0
 * polls no metrics. */
struct node_calls *node_calls_create(struct box *box, struct event_publisher *publisher, struct root *root,
                                     unsigned metrics_period_seconds);

/* Once the box has served and its control socket is closed, before the loop runs again. Does nothing with
 * NULL. */
void node_calls_destroy(struct node_calls *calls);
