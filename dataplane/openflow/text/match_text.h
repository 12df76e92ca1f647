/* Matches as text. Where ovs-ofctl would ignore a field that lacks its prerequisite, this refuses it. */
#pragma once

#include "openflow/text/syntax.h"

#define MATCH_TEXT_MAX_TERMS 512

/* Terms come in any order, so they are gathered first. */
struct match_terms {
    unsigned count;
    struct term items[MATCH_TEXT_MAX_TERMS];
};

bool match_text_gather(const struct syntax *syntax, struct match_terms *terms, struct term term);
bool match_text_parse(const struct syntax *syntax, struct match_terms *terms, struct match *match);

/* Prints `first_separator` before it, unless it is empty. Returns whether it printed anything. */
bool match_text_print(FILE *out, const struct match *match, const char *first_separator);
