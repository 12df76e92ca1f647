/* The file of --expect: a device to a line, or a table with a heading, such as knitctl inventory's CSV. */
#pragma once

#include "lib/error.h"
#include "root/expected.h"

/* Both add to the list, which the caller releases whatever the outcome. */
bool expected_file_read(const char *path, struct expected *expected, struct error *error);
bool expected_file_parse(const char *text, struct expected *expected, struct error *error);
