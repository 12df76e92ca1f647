/* knitd as its main() puts it together, made anew for each input. It has ports 1 to 3, of which the last has
 * queues, and no forwarding thread: the caller runs worker 0's pipeline. */
#pragma once

#include "daemon/commands.h"
#include "host.h"

#define SWITCH_PORTS 3
#define SWITCH_OPENFLOW_LISTENER 0

extern struct command_context knitd;

/* The options, of which NULL is the last, are added to the usual ones. */
void switch_start(const char *const *options);
void switch_stop(void);

/* As --state-dir does, with the file in disk.h, which stopping removes. False if the file is refused. */
bool switch_keep_state(struct error *error);

/* With the same options, clock and state file. No client may be connected. */
void switch_restart(bool makes_new_file);

static inline struct tables *switch_tables(void)
{
    return knitd.datapath->fabric.tables;
}

/* `choice` is any number. NULL if that port has been removed. */
struct switch_port *switch_port(unsigned choice);

/* The step's bytes arrive on the port that its argument chooses. */
void switch_receive(const struct step *step);

/* The step's argument chooses a port, which loses or regains its carrier. */
void switch_flap(const struct step *step);

/* Time passes, up to a minute by the step's argument. */
void switch_wait(const struct step *step);

/* Adds the flow, group or meter that a line describes. False, with `error` set, if it is refused. */
bool switch_apply_line(char *line, struct error *error);
void switch_add(const struct step *step);

struct syntax switch_syntax(struct error *error);
