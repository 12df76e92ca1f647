/* The values of fields as text. Values are plain, as in field.h. */
#pragma once

#include "openflow/text/field_name.h"

/* VALUE or VALUE/MASK. Without one, `mask` gets all the field's bits. `name` is for errors. */
bool field_text_parse(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                      uint8_t *value, uint8_t *mask);

/* A NULL mask means all bits. */
void field_text_print(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask);

static inline bool field_text_is_port(enum field_id id)
{
    return fields[id].flags & FIELD_IS_PORT || id == FIELD_IN_PORT_16;
}

/* Whether the field's usual form can say this number. Some are no port, for one. */
bool field_text_can_say(enum field_id id, uint128_t number);

/* Between a plain value and the field's number, as in subfield.h. */
uint128_t field_text_to_number(enum field_id id, const uint8_t *plain);
void field_text_from_number(enum field_id id, uint128_t number, uint8_t *plain);
