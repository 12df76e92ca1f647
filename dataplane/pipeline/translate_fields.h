/* The translator's actions that read and write fields. Each keeps the translator's key as the frame will be.
 * Those that return bool return false if the packet has gone. */
#pragma once

#include "pipeline/translation.h"

/* For a standard action that changes the frame, other than a decrement. */
void translate_rewrite(struct translation *translation, const struct action *action);

/* For dec_ttl in either form, and dec_mpls_ttl. True, with nothing done, if the TTL expires. */
bool translate_decrement_expires(struct translation *translation, const struct action *action);

bool translate_read(struct translation *translation, struct subfield subfield, uint128_t *number);

/* Sets the masked bits of the field's number. */
void translate_write_bits(struct translation *translation, enum field_id id, uint128_t number,
                          uint128_t mask);

/* The same for the low bits of a number that has been computed, which a trace shows. */
void translate_write(struct translation *translation, struct subfield subfield, uint128_t number);

void translate_push(struct translation *translation, const struct action *action);
void translate_pop(struct translation *translation, const struct action *action);

/* False if that has failed the packet. */
bool translate_stack_entry(struct translation *translation, const struct stack_entry *entry);

void translate_check_size(struct translation *translation, const struct action *action);
