/* Reads a configuration file: lines of KEY = VALUE, with sections, quotes and comments. */
#pragma once

#include "lib/error.h"

/* The section is empty before the first. The value has lost its quotes, and may be changed but not kept. */
typedef bool config_file_key_fn(void *context, const char *section, const char *key, char *value,
                                struct error *error);

/* Stops at the first line that is wrong or refused, and names it in the error. */
bool config_file_read(const char *path, config_file_key_fn *on_key, void *context, struct error *error);
