/* What the tables can do, derived from the tables of fields and actions, or as a controller has written
 * it. A write names the tables that exist and limits their sizes. Its properties are checked and kept,
 * but a table goes on accepting all that the switch can do. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error table_features_serve(struct request *request);

/* Empty unless a controller has given one. */
const char *table_features_name(const struct switch_state *state, unsigned table);

/* What a controller has written, as the body of one request that says it again; nothing if none has. */
void table_features_write_as_request(struct writer *writer, const struct switch_state *state);
enum openflow_error table_features_apply(struct switch_state *state, struct reader body);

/* Call when --max-flows may have changed. A table that has more flows keeps them. */
void table_features_apply_limit(struct switch_state *state);

/* Forgets what controllers have written. */
void table_features_reset(struct switch_state *state);
