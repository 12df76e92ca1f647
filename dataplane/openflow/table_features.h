/* What the tables can do, derived from the tables of fields and actions, or as a controller has written
 * it. A write names the tables that exist and limits their sizes. Its properties are checked and kept,
 * but a table goes on accepting all that the switch can do. */
#pragma once

#include "openflow/request.h"

enum refusal table_features_serve(struct request *request);

/* Empty unless a controller has given one. */
const char *table_features_name(const struct switch_state *state, unsigned table);

/* Forgets what controllers have written. */
void table_features_reset(struct switch_state *state);
