/* Ranges of a field's bits as text: FIELD, FIELD[], FIELD[BIT] or FIELD[FIRST..LAST]. */
#pragma once

#include "openflow/text/syntax.h"

bool subfield_text_parse(const struct syntax *syntax, const char *text, struct subfield *subfield);

/* The same, of a field that actions can write. */
bool subfield_text_parse_destination(const struct syntax *syntax, const char *text,
                                     struct subfield *subfield);

/* The same, of one bit for a result. `what` names it in an error. */
bool subfield_text_parse_bit(const struct syntax *syntax, const char *what, const char *text,
                             struct subfield *subfield);

/* Whether the text starts as a subfield does, and so is no port or value. */
bool subfield_text_names_field(const char *text);

static inline bool subfield_text_is_whole(struct subfield subfield)
{
    return subfield.n_bits == subfield_width(subfield.field);
}

/* Cuts SOURCE->DESTINATION at the arrow, and returns the destination. NULL, with an error that shows `usage`,
 * if there is no arrow. */
char *subfield_text_split(const struct syntax *syntax, char *text, const char *usage);

/* Whether a flow can match on just these bits. */
bool subfield_text_check_matchable(const struct syntax *syntax, struct subfield subfield);

bool subfield_text_check_widths(const struct syntax *syntax, const char *what, struct subfield source,
                                struct subfield destination);

/* By its NXM or OXM name, as ovs-ofctl prints it. */
void subfield_text_print(FILE *out, struct subfield subfield);
