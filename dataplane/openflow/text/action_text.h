/* Actions and instructions as text. */
#pragma once

#include "openflow/text/syntax.h"
#include "tables/program.h"

/* Appends to the store's latest list. */
bool action_text_parse_term(const struct syntax *syntax, struct term term, struct action_list *list);

bool action_text_parse_instructions(const struct syntax *syntax, char *text,
                                    struct instructions *instructions);

/* With its parts. */
void action_text_print(FILE *out, const struct action *action);

/* Both print "drop" for nothing. */
void action_text_print_list(FILE *out, struct action_list list);
void action_text_print_instructions(FILE *out, const struct instructions *instructions);
