/* Lists of actions in any version, and the standard actions of OpenFlow 1.3 and later. */
#pragma once

#include "openflow/codec/action_wire.h"

/* Whether it is a standard action of OpenFlow 1.3 or a later version. */
static inline bool action_lists_version_has(uint8_t version, unsigned type)
{
    return type < (version >= OFP_VERSION_1_5 ? ACTION_METER + 1 : ACTION_STANDARD_TYPES) &&
           action_infos[type].name;
}

/* Appends all that is left in the reader. */
enum openflow_error action_lists_read(struct reader *reader, struct action_reading reading);

/* Leaves out each action that the version cannot say, and then sets `is_incomplete`. */
void action_lists_write(struct action_writing *writing, struct action_list list);
