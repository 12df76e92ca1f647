/* The translator's ways into tables and groups, and back out. Each starts or ends calls, and runs no action.
 */
#pragma once

#include "pipeline/translation.h"

/* Looks the packet up as the first thing in its scope. */
void translate_enter_tables(struct translation *translation, unsigned table);

/* `in_port` is for the lookup alone, or is PORT_IN_PORT. */
void translate_resubmit(struct translation *translation, uint16_t in_port, unsigned table);

void translate_meter(struct translation *translation, const struct meter *meter);
void translate_group(struct translation *translation, const struct group *group);

/* Ends the calls up to the innermost bucket, or else all of them. */
void translate_exit(struct translation *translation, const struct action *action);

/* Ends the present list, and the innermost scope too unless a resubmit led here. */
void translate_cut_list(struct translation *translation);

/* For when the top call has no action left to run. */
void translate_advance(struct translation *translation);
