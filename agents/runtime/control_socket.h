/* The socket that knitctl talks to. A request is one line of JSON, {"command": NAME}, and its reply is
 * one line, {"result": ...} or {"error": TEXT}. */
#pragma once

#include <event2/event.h>
#include <jansson.h>

#include "runtime/error.h"

/* Where daemons put their sockets when they are given no path. */
#define CONTROL_SOCKET_DIRECTORY "/run/knit"

struct control_command {
    const char *name; /* NULL ends a table of commands */
    json_t *(*run)(void *context);
};

struct control_socket;

struct control_socket *control_socket_open(struct event_base *loop, const char *path,
                                           const struct control_command *commands, void *context,
                                           struct error *error);
void control_socket_close(struct control_socket *control);

/* A JSON string of any bytes: where they are not UTF-8, '?' stands for those beyond ASCII. */
json_t *control_socket_string(const char *text);
