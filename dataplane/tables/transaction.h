/* Changes to flows, groups, meters and tables that apply together or not at all. A packet sees the
 * tables as they were before or as they are after. Forwarding never pauses. One task makes the whole
 * transaction, and may yield at any point of it. */
#pragma once

#include "tables/tables.h"

void transaction_begin(struct tables *tables);
void transaction_commit(struct tables *tables);
void transaction_abort(struct tables *tables);
