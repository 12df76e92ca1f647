/* Keeps a root's registry in step with its map and with its state folder, on the main thread. */
#pragma once

#include <event2/event.h>

#include "lib/error.h"
#include "root/expected.h"

struct tracker;

/* The map as it is now. The tracker keeps parts of it, which must not change. */
typedef json_t *tracker_source_fn(void *context);

struct tracker_settings {
    uint64_t root_id;
    uint32_t period_ms;
    const char *state_path; /* NULL to keep nothing across restarts */
};

/* It does nothing until it is started. */
struct tracker *tracker_create(struct event_base *loop, tracker_source_fn *source, void *context);
void tracker_destroy(struct tracker *tracker);

bool tracker_start(struct tracker *tracker, const struct tracker_settings *settings, struct error *error);

/* Writes the state for the last time. Call it before the root takes its map apart, which is no fault. */
void tracker_stop(struct tracker *tracker);

void tracker_note_change(struct tracker *tracker);

/* As expected_replace(). */
void tracker_expect(struct tracker *tracker, struct expected *fresh);

/* Brings the registry and the expected devices up to date. After changing the registry, call it again. */
struct registry *tracker_catch_up(struct tracker *tracker);
const struct expected *tracker_expected(const struct tracker *tracker);

/* Writes the state now. False if there is a state folder and that fails, in which case it keeps trying. */
bool tracker_save(struct tracker *tracker, struct error *error);
bool tracker_is_failing_to_save(const struct tracker *tracker);

struct registry_time tracker_now(void);
