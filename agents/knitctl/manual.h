/* knitctl's commands: how each is run, and its help. */
#pragma once

#include "knitctl/invocation.h"

struct manual_entry {
    const char *name;
    const char *arguments;
    const char *summary;
    const char *details; /* with examples */
    bool (*run)(struct invocation *invocation, struct error *error);
    unsigned options;
    unsigned least_arguments;
    unsigned most_arguments;

    /* Adds to the request what comes from files or standard input. It runs once, before any daemon is asked.
     * May be NULL. */
    bool (*prepare)(struct invocation *invocation, struct error *error);
    bool is_for_root; /* so a root's socket is preferred */
    bool is_for_all;  /* three daemons; a command that is for neither is a switch's */
    bool is_endless;  /* unless it has --count, as any is with --follow; its JSON is a value on each line */
};

/* NULL for a command that knitctl does not know, though the daemon may. */
const struct manual_entry *manual_find(const char *name);

void manual_print_overview(void);
void manual_print_entry(const struct manual_entry *entry);
