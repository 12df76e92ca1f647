/* The latest events of a root's registry, as `knitctl history` gives them. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#define HISTORY_MAX_EVENTS 10000

/* All zeros is an empty one. */
struct history {
    json_t *events[HISTORY_MAX_EVENTS]; /* a ring */
    size_t first;
    size_t count;
    int64_t last_serial;
};

void history_release(struct history *history);

/* Takes over the event, whose serial must be above the last. The oldest makes room for it. */
void history_append(struct history *history, json_t *event);

/* Takes over the text and the details, which may be NULL. */
void history_add(struct history *history, int64_t time_ms, const char *name, json_t *text, json_t *details);

/* 0 if there is no event. */
int64_t history_last_time_ms(const struct history *history);

/* A new list of the latest, oldest first. */
json_t *history_list(const struct history *history, size_t most);
