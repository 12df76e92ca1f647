/* What makes actions valid. The pipeline relies on these checks, and repeats none. */
#pragma once

#include "tables/action.h"

/* What can be checked of one action alone, which its parts follow. The actions in a clone have been checked.
 */
enum openflow_error action_check(const struct action *action);

/* Whether each action can be in an action set. */
enum openflow_error action_check_set(struct action_list list);

/* Checks that the prerequisite of each field that is read or written holds for the packets of `match`, which
 * is changed along with them as tags come and go. */
enum openflow_error action_check_against(struct action_list list, struct match *match);
