/* Changes to flows, groups, meters and tables that apply together or not at all. A packet sees the
 * tables as they were before or as they are after. The event loop must not run in between. */
#pragma once

#include "tables/tables.h"

void transaction_begin(struct tables *tables);
void transaction_commit(struct tables *tables);
void transaction_abort(struct tables *tables);
