/* The learn action as text. */
#pragma once

#include "openflow/text/syntax.h"

/* Appends to the store's latest list. */
bool learn_text_parse(const struct syntax *syntax, struct term term, struct action_list *list);
void learn_text_print(FILE *out, const struct action *action);
