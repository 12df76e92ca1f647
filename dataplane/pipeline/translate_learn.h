/* The translator's learn and fin_timeout actions, which send lessons to the control thread. */
#pragma once

#include "pipeline/translation.h"

void translate_learn(struct translation *translation, const struct action *learn);
void translate_fin_timeout(struct translation *translation, const struct action *action);
