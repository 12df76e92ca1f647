/* The properties in table features (OpenFlow 1.3.5, 7.3.5.5.2). */
#pragma once

#include "lib/channel/wire.h"
#include "tables/tables.h"

/* Checks that a table could do all that they list. `given` gets a bit for each type among them. */
enum openflow_error table_properties_check(struct reader properties, unsigned table, uint32_t *given);

/* Writes all that the table can do, but for the types in `given`. */
void table_properties_write(struct writer *writer, const struct tables *tables, unsigned table,
                            uint32_t given);
