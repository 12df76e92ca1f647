/* An agent on the interfaces of a plain Linux box: what knit-agent and knit-root share. */
#pragma once

#include "lib/daemon.h"
#include "node/box_ports.h"
#include "node/remote_commands.h"
#include "node/tunnels.h"

struct box {
    struct daemon daemon;
    struct box_settings *settings;
    struct box_ports *ports;
    struct box_watcher watcher;      /* the program may set it before it serves */
    metrics_source_fn *more_metrics; /* and this too, whose context is the box */
    struct metrics_imports imports;  /* and these two */
    struct command_router router;
    struct metrics_server *metrics;
    struct remote_commands *remote; /* while it serves, if it runs eTDP */
    struct agent *agent;
    struct tunnels *tunnels;
    uint64_t id;
};

/* Starts the agent, without ports. Close the box whatever the outcome. */
bool box_open(struct box *box, struct box_settings *settings, enum etdp_kind kind, struct error *error);

/* Opens the ports and the control socket, and runs until a signal. The commands' context starts with the
 * box. */
bool box_serve(struct box *box, const char *program, const struct control_command *commands,
               struct error *error);
void box_close(struct box *box);

/* For a reload: moves to the fresh settings' interfaces, and swaps them into its own. `changeable` names the
 * options that may differ, as for options_given_differ_only_in(). */
bool box_adopt(struct box *box, struct box_settings *fresh, const char *const *changeable,
               struct error *error);

/* Commands, whose context is the box. */
json_t *box_show(void *context, struct control_call *call);
json_t *box_reload(void *context, struct control_call *call);
json_t *box_drain(void *context, struct control_call *call);
json_t *box_undrain(void *context, struct control_call *call);
json_t *box_change_key(void *context, struct control_call *call);

/* clang-format off */
#define BOX_COMMAND_ROWS \
    {"reload", box_reload, 0, 0}, \
    {"drain", box_drain, 1, 1}, \
    {"undrain", box_undrain, 1, 1}, \
    {"change-key", box_change_key, 0, 2}
/* clang-format on */
