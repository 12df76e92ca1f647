/* The few of Nicira's actions that the switch has. They are the same in every version. */
#pragma once

#include "lib/channel/wire.h"
#include "tables/action.h"

/* Reads what follows the type and length of an experimenter's action. */
enum openflow_error nicira_actions_read(struct reader *body, struct action *action);

/* An output to the controllers with an ID. Writes nothing, and is false, for any other action. */
bool nicira_actions_write_controller(struct writer *writer, const struct action *action);

/* A loose set-field of a VLAN or IP field, as the load that has the same effect in Open vSwitch. */
void nicira_actions_write_load(struct writer *writer, const struct action *action);

/* The reverse, from text such as NXM_OF_VLAN_TCI[0..12]. False if no loose set-field is written so. */
bool nicira_actions_find_load(const char *destination, uint64_t value, struct action *action);

/* A note that marks a flow which the writer's version cannot express. The switch refuses notes, so such a
 * flow cannot be loaded back with another meaning. */
void nicira_actions_write_incomplete(struct writer *writer);
