/* The socket that knitctl talks to. A request is one line of JSON, {"command": NAME}, perhaps with
 * "arguments" and other members. Its reply is one line, {"result": ...} or {"error": TEXT}. A command that
 * lists many things sends a line {"item": ...} for each before that. */
#pragma once

#include <event2/event.h>
#include <jansson.h>

#include "lib/control_remote.h"
#include "lib/error.h"
#include "lib/text.h"

/* Where daemons put their sockets when they are given no path. */
#define CONTROL_SOCKET_DIRECTORY "/run/knit"

/* Of the text of a file in a request. */
#define CONTROL_SOCKET_MAX_TEXT ((size_t)256 << 20)

/* Items that are sent as fast as the client reads them. */
struct control_stream {
    /* NULL if there is none now. It sets `is_finished` after the last. */
    json_t *(*next)(struct control_stream *stream, bool *is_finished);
    void (*destroy)(struct control_stream *stream);
    struct event *wake;  /* set by the socket; make it active when there are items again */
    bool ends_soon;      /* whatever the client does, so one that has stopped sending still gets the reply */
    const char *failure; /* if set by the time that it is finished, this error replaces the result */
};

struct control_call {
    json_t *request;
    struct error error;
    struct control_stream *stream; /* a command may set this to have items sent before its result */

    /* The client's socket, or -1 if more has been read from it than this request. A command that keeps a
     * duplicate says so, and the client is then dropped without a reply. */
    int connection;
    bool has_taken_connection;
};

struct control_command {
    const char *name; /* NULL ends a table of commands */
    json_t *(*run)(void *context,
                   struct control_call *call); /* NULL, with the call's error set, if it fails */
    unsigned least_arguments;
    unsigned most_arguments;
    bool only_reads; /* so a root may run it on this node without a key */
};

struct control_socket;

/* It has no commands yet, and does not listen. */
struct control_socket *control_socket_create(struct event_base *loop);

/* The table and its context outlive the socket. */
void control_socket_add_commands(struct control_socket *control, const struct control_command *commands,
                                 void *context);
bool control_socket_listen(struct control_socket *control, const char *path, struct error *error);

/* Those three in one. */
struct control_socket *control_socket_open(struct event_base *loop, const char *path,
                                           const struct control_command *commands, void *context,
                                           struct error *error);
void control_socket_close(struct control_socket *control);

/* Takes over a non-blocking socket that leads to a root. */
void control_socket_add_remote_client(struct control_socket *control, int fd, enum control_access access);
const struct control_remote_counters *control_socket_remote_counters(const struct control_socket *control);

/* Empty beyond the last. */
const char *control_call_argument(const struct control_call *call, size_t index);

static inline size_t control_call_count_arguments(const struct control_call *call)
{
    return json_array_size(json_object_get(call->request, "arguments"));
}

static inline bool control_call_flag(const struct control_call *call, const char *name)
{
    return json_is_true(json_object_get(call->request, name));
}

/* A JSON string of any bytes: where they are not UTF-8, '?' stands for those beyond ASCII. */
json_t *control_socket_string(const char *text);

/* The same for what the builder holds, which it finishes. */
json_t *control_socket_built_string(struct text_builder *builder);

json_t *control_socket_hex(const uint8_t *bytes, size_t size);
