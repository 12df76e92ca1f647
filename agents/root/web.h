/* Serves the topology over HTTP, read-only: as JSON, as events, and as the page in page/. */
#pragma once

#include "lib/web_address.h"
#include "root/event_publisher.h"

struct web;

struct web *web_open(struct event_base *loop, const struct web_address *address,
                     struct event_publisher *publisher, struct error *error);

/* Once the loop has stopped for good, and before the event publisher is destroyed. */
void web_close(struct web *web);
