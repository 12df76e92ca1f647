/* The actions that send a packet to a port or to the controllers, as text. Parsers append to the store's
 * latest list. */
#pragma once

#include "openflow/text/syntax.h"

/* To a port, to the port in a field, or with truncation. */
bool output_text_parse(const struct syntax *syntax, struct term term, struct action_list *list);
bool output_text_parse_controller(const struct syntax *syntax, struct term term, struct action_list *list);
bool output_text_parse_enqueue(const struct syntax *syntax, struct term term, struct action_list *list);

/* For a port that stands by itself. */
bool output_text_append(const struct syntax *syntax, uint16_t port, struct action_list *list);

void output_text_print(FILE *out, const struct action *action);
void output_text_print_field(FILE *out, const struct action *action);
void output_text_print_truncated(FILE *out, const struct action *action);
void output_text_print_controller(FILE *out, const struct action *action);
