/* Whether a flow may go into its table. */
#pragma once

#include "tables/tables.h"

/* `resolved` gets the spec's instructions with their groups and meter filled in. */
enum openflow_error flow_admission_check(const struct tables *tables, const struct flow_spec *spec,
                                         struct instructions *resolved);
