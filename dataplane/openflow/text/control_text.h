/* Resubmit, conjunction and the other small extensions, as text. Parsers append to the store's latest list.
 */
#pragma once

#include "openflow/text/syntax.h"

bool control_text_parse_resubmit(const struct syntax *syntax, struct term term, struct action_list *list);
bool control_text_parse_conjunction(const struct syntax *syntax, struct term term, struct action_list *list);
bool control_text_parse_note(const struct syntax *syntax, struct term term, struct action_list *list);
bool control_text_parse_fin_timeout(const struct syntax *syntax, struct term term, struct action_list *list);

/* With or without the controllers' IDs. */
bool control_text_parse_dec_ttl(const struct syntax *syntax, struct term term, struct action_list *list);

/* Always fails: only the switch makes this action. */
bool control_text_parse_unroll(const struct syntax *syntax, struct term term, struct action_list *list);

void control_text_print_resubmit(FILE *out, const struct action *action);
void control_text_print_conjunction(FILE *out, const struct action *action);
void control_text_print_note(FILE *out, const struct action *action);
void control_text_print_fin_timeout(FILE *out, const struct action *action);
void control_text_print_dec_ttl_ids(FILE *out, const struct action *action);
void control_text_print_unroll(FILE *out, const struct action *action);
