/* Sends the agents' frames past a rate shaper, such as htb, that would queue them behind data.
 *
 * That happens only while the shaper is congested. At other times they go through the qdisc, so that one
 * which stands for a link's delay, loss or failure applies to them too. */
#pragma once

#include <stddef.h>

#include "node/qdisc_watch.h"

/* For the agent's thread. It never waits. */
void qdisc_bypass_send(struct qdisc_watch *watch, int socket, int link_index, const uint8_t *frame,
                       size_t size);
