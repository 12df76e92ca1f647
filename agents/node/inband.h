/* A switch's way to its root's controllers, as ordinary sockets. For the agent's owner. */
#pragma once

#include "node/agent.h"
#include "protocols/etdp/etdp_stream.h"

struct inband;

/* `on_root` is called in the owner's loop when the node has joined a root, and has no connection, and when
 * the root turns out to have more controllers. */
struct inband *inband_start(struct agent *agent, struct event_base *loop, void (*on_root)(void *context),
                            void *context, struct error *error);
void inband_stop(struct inband *inband);

/* At least 1, and at most ETDP_MAX_CONTROLLERS. */
unsigned inband_count_controllers(const struct inband *inband);

/* A connected socket that does not block, or -1. It ends any earlier one to that controller. */
int inband_dial(struct inband *inband, unsigned controller, struct error *error);
