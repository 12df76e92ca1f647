/* Applies the lessons that the learn and fin_timeout actions send to the control thread. */
#pragma once

#include <event2/event.h>

#include "pipeline/pipeline.h"

struct learner;

/* `pipeline` is the control thread's. `on_change` is called after each batch of lessons. */
struct learner *learner_create(struct event_base *loop, struct pipeline *pipeline,
                               void (*on_change)(void *context), void *context);
void learner_destroy(struct learner *learner);

/* Call after the control thread has run a packet, so that its next request finds what that has taught. */
void learner_catch_up(struct learner *learner);
