/* Meters as text, in ovs-ofctl's syntax. */
#pragma once

#include <knit/openflow.h>

#include "openflow/text/syntax.h"
#include "tables/tables.h"

/* Parses one meter and carries out the command. */
bool meter_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_meter_mod_command command,
                      char *text);

/* meter=N or just N. Nothing, or "all", gives METER_ID_ALL. */
bool meter_text_parse_id(const struct syntax *syntax, char *text, uint32_t *id);

void meter_text_print(FILE *out, const struct meter_spec *spec);
