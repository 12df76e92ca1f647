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
};

/* NULL for a command that knitctl does not know, though the daemon may. */
const struct manual_entry *manual_find(const char *name);

void manual_print_overview(void);
void manual_print_entry(const struct manual_entry *entry);
