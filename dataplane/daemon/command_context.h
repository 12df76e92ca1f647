/* The parts of the switch that knitctl's commands work on. */
#pragma once

#include "lib/daemon.h"
#include "openflow/server/server.h"
#include "openflow/text/syntax.h"

struct command_context {
    struct event_base *loop;
    struct daemon *daemon;
    struct settings *settings;
    struct datapath *datapath;
    struct server *server;
    struct metrics_server *metrics; /* or NULL */
    struct remote_commands *remote; /* NULL without eTDP */
    struct store *store;            /* NULL without --state-dir */
    struct event *captured_frames;  /* NULL while nothing is being captured */
    LIST_HEAD(, capture_stream) captures;
};

/* For reading the call's arguments. Its errors go to the call. */
struct syntax command_context_syntax(struct command_context *context, struct control_call *call);

/* The port that an argument names. NULL, with the call's error set, if there is none. */
struct switch_port *command_context_find_port(struct command_context *context, struct control_call *call,
                                              size_t argument);
