/* A file of flows, groups or meters, one to a line. Blank lines, # comments and the headings of
 * ovs-ofctl's dumps are passed over. */
#pragma once

#include "openflow/text/syntax.h"
#include "tables/tables.h"

typedef bool text_file_line_fn(const struct syntax *syntax, struct tables *tables, char *line);

/* Applies all the lines in one transaction, or none, and then the error starts with the line's number. The
 * text has LF line ends. A group may come before those that it names. */
bool text_file_apply(const struct syntax *syntax, struct tables *tables, char *text, text_file_line_fn *apply,
                     size_t *n_applied);
