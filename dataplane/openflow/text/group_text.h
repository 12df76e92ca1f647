/* Groups as text, in ovs-ofctl's syntax. */
#pragma once

#include <knit/openflow.h>

#include "openflow/text/syntax.h"
#include "tables/tables.h"

/* Parses one group and carries out the command. */
bool group_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_group_mod_command command,
                      char *text);

/* A line of a file, which adds a group unless it starts with another command. */
bool group_text_apply_line(const struct syntax *syntax, struct tables *tables, char *line);

/* group_id=N or just N. Nothing, or "all", gives GROUP_ID_ALL. */
bool group_text_parse_id(const struct syntax *syntax, char *text, uint32_t *id);

const char *group_text_type_name(enum group_type type);
void group_text_print(FILE *out, const struct group *group);
