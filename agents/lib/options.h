/* One table of options gives a program its command line, its configuration file and its help.
 * --config, --help, --version and --log-level come with every table. */
#pragma once

#include "lib/options_given.h"

struct option_row {
    const char *name; /* --name on the command line, and the key in the file */
    const char
        *argument; /* as the help shows it; NULL for a flag, whose value is "yes" unless one is given */
    const char *help;
    bool (*apply)(void *settings, const char *value, struct error *error);
};

struct option_table {
    const char *program; /* also the file's one section, whose heading is optional */
    const char *usage;
    const struct option_row *rows;
    unsigned n_rows;
};

#define EXIT_USAGE 2

enum options_outcome {
    OPTIONS_PARSED,
    OPTIONS_ANSWERED, /* the help or the version was printed */
    OPTIONS_WRONG,
};

/* Applies the configuration file and then the command line. `rest` gets the index of the first word
 * after "--", or argc. */
enum options_outcome options_parse(const struct option_table *table, void *settings, int argc, char **argv,
                                   int *rest, struct error *error);

/* The same for a daemon, which also has --check-config. It fills in `given`, and leaves the log level to
 * options_put_in_force(). */
enum options_outcome options_parse_for_daemon(const struct option_table *table, void *settings,
                                              struct options_given *given, int argc, char **argv, int *rest,
                                              struct error *error);
void options_put_in_force(const struct options_given *given);

/* The outcome once the daemon has made its own checks. It answers --check-config. */
enum options_outcome options_conclude(const struct options_given *given, bool are_good);

/* Keeps a copy of a value that may not be empty. The caller frees it. */
bool options_set_text(char **text, const char *value, struct error *error);
