/* knitctl's end of a daemon's control socket. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "lib/target.h"

struct client {
    struct target target;
    const char *node; /* that it talks to through a root; or NULL */
    int socket;
    FILE *replies;
    char *line;
    size_t line_room;
};

/* With a NULL path it takes that program's only socket in the usual folder, or if it has none the only one at
 * all. Close the client whatever the outcome. */
bool client_open(struct client *client, const char *path, const char *program, struct error *error);
void client_close(struct client *client);

/* Has the root put the client through to that node, whose name outlives the client. */
bool client_connect_to_node(struct client *client, const char *node, struct error *error);

/* The daemon may then be silent for any time. */
void client_wait_for_ever(const struct client *client);

/* Told of each item that comes before the result. False ends the call, with an empty result. */
typedef bool client_item_fn(void *context, json_t *item);

/* Returns the result, or NULL. `on_item` may be NULL. */
json_t *client_call(struct client *client, const json_t *request, client_item_fn *on_item, void *context,
                    struct error *error);
