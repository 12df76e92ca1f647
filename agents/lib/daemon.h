/* What every daemon has: an event loop that ends on SIGINT or SIGTERM, a reload on SIGHUP, a socket for
 * knitctl, and a service manager to keep informed. */
#pragma once

#include "lib/control_socket.h"
#include "lib/options.h"
#include "lib/task.h"

struct daemon {
    struct event_base *loop;
    struct event *signals[3];
    struct task reloading;          /* after SIGHUP */
    struct control_socket *control; /* from the start, so that commands can be added; it may never listen */
    const struct options_given *given;

    /* The program sets these before it runs. A reload that fails has changed nothing. */
    bool (*reload)(void *context, struct error *error);
    void *context;
};

/* The options outlive it. */
void daemon_init(struct daemon *daemon, const struct options_given *given);

/* Gives up all capabilities but these, and what it takes to reach the files that the options name. Then it
 * logs the text, and runs until a signal. */
void daemon_run(struct daemon *daemon, uint64_t capabilities, const char *ready);

/* Logs its outcome too. */
bool daemon_reload(struct daemon *daemon, struct error *error);

/* Before what the commands use is destroyed. */
void daemon_close_control(struct daemon *daemon);
void daemon_release(struct daemon *daemon);

/* Adds the commands, and listens. With a NULL path, the socket is named for the program and the ID, and
 * failing to open it is only a warning. */
bool daemon_open_control(struct daemon *daemon, const char *path, const char *program, uint64_t id,
                         const struct control_command *commands, void *context, struct error *error);

/* For --ctl. The caller frees the path. */
bool daemon_set_control_path(char **path, const char *value, struct error *error);

/* Logs the error if there is one, and returns the status for main(). */
int daemon_conclude(enum options_outcome outcome, bool has_failed, const struct error *error);
