/* The latest metrics of each node, as the root's page will show them. What a node sends is not trusted. No
 * I/O. */
#pragma once

#include <jansson.h>

#include "lib/error.h"

#define NODE_SAMPLES_MAX_SIZE ((size_t)4 << 20)    /* of a node's reply, and of its text on the page */
#define NODE_SAMPLES_MAX_TOTAL ((size_t)128 << 20) /* of all nodes' text */

struct node_samples {
    json_t *by_id; /* {"name", "size", "families"}, without the last after a poll that failed */
    size_t size;
};

void node_samples_init(struct node_samples *samples);
void node_samples_release(struct node_samples *samples);

/* Replaces the node's samples with those of its result of the command "metrics". If that is NULL or no good,
 * the node has none, and counts as failed. With NULL the error stays as it is. */
bool node_samples_take(struct node_samples *samples, const char *id, const char *name, json_t *result,
                       struct error *error);
bool node_samples_have_failed(const struct node_samples *samples, const char *id);

/* Forgets each node whose ID is not a key of the object. */
void node_samples_keep_only(struct node_samples *samples, json_t *ids);

/* Returns all of them as a struct metrics's `imported`, with the outcome of each node's poll. */
json_t *node_samples_gather(const struct node_samples *samples);
