/* Writing the actions that set or copy a field, in the form that the version and their spelling call for. */
#pragma once

#include "openflow/codec/action_wire.h"

/* A set-field or a set-bits. A loose one is written so that it reads back with the same effect. */
void field_writing_set(struct action_writing *writing, const struct action *action);

/* Sets the masked bits of a field's number: by loads, or by a masked set-field in OpenFlow 1.5. */
void field_writing_load(struct action_writing *writing, enum field_id id, uint128_t number, uint128_t mask);

void field_writing_move(struct action_writing *writing, const struct action *action);
