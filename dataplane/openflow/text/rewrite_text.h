/* The actions that set, copy and save fields, as text. Parsers append to the store's latest list. */
#pragma once

#include "openflow/text/syntax.h"

bool rewrite_text_parse_set_field(const struct syntax *syntax, struct term term, struct action_list *list);
bool rewrite_text_parse_load(const struct syntax *syntax, struct term term, struct action_list *list);

/* Set-fields that have a name of their own, such as mod_nw_src. */
bool rewrite_text_is_shorthand(const char *key);
bool rewrite_text_parse_shorthand(const struct syntax *syntax, struct term term, struct action_list *list);

bool rewrite_text_parse_move(const struct syntax *syntax, struct term term, struct action_list *list);
bool rewrite_text_parse_push(const struct syntax *syntax, struct term term, struct action_list *list);
bool rewrite_text_parse_pop(const struct syntax *syntax, struct term term, struct action_list *list);
bool rewrite_text_parse_check_larger(const struct syntax *syntax, struct term term, struct action_list *list);

void rewrite_text_print_set_field(FILE *out, const struct action *action);
void rewrite_text_print_set_bits(FILE *out, const struct action *action);
void rewrite_text_print_move(FILE *out, const struct action *action);
void rewrite_text_print_stack(FILE *out, const struct action *action);
void rewrite_text_print_check_larger(FILE *out, const struct action *action);

/* load:NUMBER->DESTINATION */
void rewrite_text_print_load(FILE *out, uint128_t number, struct subfield destination);
