/* Action lists in the state file. One table gives each action its stored number and its layout. */
#pragma once

#include "lib/channel/wire.h"
#include "openflow/codec/action_store.h"
#include "state/state_format.h"

/* No action takes more than this for itself and for each of its parts. */
#define STATE_ACTION_MAX_SIZE (8 + FIELD_MAX_SIZE)

/* The first format that can hold the list. */
enum state_format state_actions_format(struct action_list list);

void state_actions_write(struct writer *writer, struct action_list list);

/* Starts a list in the store, and checks each action. The caller checks the reader for an overrun. */
enum openflow_error state_actions_read(struct reader *reader, struct action_store *store,
                                       struct action_list *list);
