/* The options that a daemon was given, as text, so that a reload can tell what has changed. */
#pragma once

#include "lib/text.h"

/* All zeros is an empty one. */
struct options_given {
    struct text_list names; /* in the order in which they were applied */
    struct text_list values;
    bool only_checks; /* --check-config */
    int argc;
    char **argv;
};

void options_given_release(struct options_given *given);

/* The last value of the option, or NULL. */
const char *options_given_find(const struct options_given *given, const char *name);

/* False if a configuration file was a pipe or the like, which would now read as empty. */
bool options_given_can_be_read_again(const struct options_given *given, struct error *error);

/* False if they differ in anything but the log level and these options, a list that ends with NULL. */
bool options_given_differ_only_in(const struct options_given *old, const struct options_given *fresh,
                                  const char *const *changeable, struct error *error);
