/* The names and values of fields as text. Values are plain, as in field.h. */
#pragma once

#include "openflow/text/syntax.h"

/* A bit for each field that the name can mean, such as tp_dst for three. 0 for an unknown name. */
uint64_t field_text_meanings(const char *name);

/* As ovs-ofctl prints it in a match. */
const char *field_text_usual_name(enum field_id id);

/* VALUE or VALUE/MASK. Without one, `mask` gets all the field's bits. */
bool field_text_parse(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                      uint8_t *value, uint8_t *mask);

/* A NULL mask means all bits. */
void field_text_print(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask);
