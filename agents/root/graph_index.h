/* A graph's nodes or links as a JSON object, by their keys. */
#pragma once

#include <jansson.h>

#include <knit/util.h>

struct graph_key {
    char text[80];
};

typedef struct graph_key graph_index_key_fn(json_t *item);

/* Empty if the item lacks that member. */
const char *graph_index_text(json_t *item, const char *member);

struct graph_key graph_index_make_key(const char *format, ...) PRINTF_LIKE(1, 2);

/* Keys sort as their nodes or links do. */
struct graph_key graph_index_node_key(json_t *node);
struct graph_key graph_index_link_key(json_t *link);

/* `list` is "nodes" or "links". The index keeps the order of the list. */
json_t *graph_index_make(json_t *graph, const char *list, graph_index_key_fn *key_of);

/* A list of the items, sorted by key. */
json_t *graph_index_in_order(json_t *index);
