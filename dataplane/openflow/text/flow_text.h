/* Flows as text, in ovs-ofctl's syntax. What its dump-flows prints can be read back. */
#pragma once

#include <knit/openflow.h>

#include "openflow/text/syntax.h"
#include "tables/flow.h"

/* Parses one flow and carries out the command. */
bool flow_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_flow_mod_command command,
                     char *text);

/* A line of a file, which is an addition unless it starts with a command such as delete_strict. */
bool flow_text_apply_line(const struct syntax *syntax, struct tables *tables, char *line);

bool flow_text_parse_filter(const struct syntax *syntax, char *text, bool is_strict,
                            struct flow_filter *filter);

void flow_text_print(FILE *out, const struct tables *tables, const struct flow *flow, bool with_statistics);
