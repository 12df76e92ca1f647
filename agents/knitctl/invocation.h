/* What the user has asked knitctl for. */
#pragma once

#include "knitctl/client.h"

/* The options that only some commands take. */
enum command_option {
    OPTION_STRICT = 1 << 0,
    OPTION_NO_STATS = 1 << 1,
    OPTION_COUNT = 1 << 2,
    OPTION_INTERVAL = 1 << 3,
    OPTION_WRITE = 1 << 4,
    OPTION_FILTER = 1 << 5,
    OPTION_DIRECTION = 1 << 6,
    OPTION_FORMAT = 1 << 7,
    OPTION_CONFIG = 1 << 8,
    OPTION_CORES = 1 << 9,
    OPTION_ROOT = 1 << 10,
    OPTION_MAY_CREATE = 1 << 11,
    OPTION_FOLLOW = 1 << 15,
};

struct invocation {
    const char *socket_path;          /* NULL for the usual one */
    const char *node;                 /* that a root is to run the command on; or NULL */
    const struct manual_entry *entry; /* NULL for a command that knitctl does not know */
    const char *command;
    char **arguments;
    unsigned n_arguments;
    bool as_json;
    unsigned given; /* a bit for each option */
    unsigned count; /* 0 for no limit */
    unsigned interval_ms;
    const char *output_path;
    const char *filter;
    const char *direction; /* NULL for both */
    const char *format;    /* NULL for the usual one */
    const char *config_path;
    const char *cores;
    const char *root;
    bool is_misused; /* set by a command that fails for what it was given */
    struct client client;
    json_t *request;
};
