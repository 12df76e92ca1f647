/* The actions that choose by a hash, as text. Parsers append to the store's latest list. */
#pragma once

#include "openflow/text/syntax.h"

bool choice_text_parse_multipath(const struct syntax *syntax, struct term term, struct action_list *list);

/* Both bundle and bundle_load. */
bool choice_text_parse_bundle(const struct syntax *syntax, struct term term, struct action_list *list);

void choice_text_print_multipath(FILE *out, const struct action *action);
void choice_text_print_bundle(FILE *out, const struct action *action);
