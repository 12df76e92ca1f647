/* The names of fields: those of ovs-fields(7) with their aliases, and those of NXM and OXM. */
#pragma once

#include "openflow/text/syntax.h"

#define FIELD_NAME_MAX_MEANINGS 5

/* In a match a name can mean several fields, such as tp_dst, and the protocol decides. */
struct field_meanings {
    uint16_t count; /* 0 for an unknown name */
    uint16_t ids[FIELD_NAME_MAX_MEANINGS];
};

struct field_meanings field_name_meanings(const char *name);

/* Outside a match, a name has its first meaning. in_port is then FIELD_IN_PORT_16. */
bool field_name_parse(const struct syntax *syntax, const char *name, enum field_id *id);

/* Sets the error for a name that has no meaning, and returns false. */
bool field_name_refuse(const struct syntax *syntax, const char *name);

/* As ovs-ofctl prints it in a match. */
const char *field_name_in_match(enum field_id id);

/* One that field_name_parse() reads back as the same field. */
const char *field_name_in_action(enum field_id id);
