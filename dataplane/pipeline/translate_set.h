/* A translated packet's action set. */
#pragma once

#include "pipeline/translation.h"

void translate_set_clear(struct translation *translation);

/* The list must outlast the translation. */
void translate_set_write(struct translation *translation, struct action_list list);

/* Carries out the clear-actions and write-actions among them. */
void translate_set_apply(struct translation *translation, const struct instructions *instructions);

/* The set's actions in the order in which they run, until the innermost scope ends. False if that has failed
 * the packet. */
bool translate_set_flatten(struct translation *translation, struct action_list *set);
