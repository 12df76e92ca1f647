/* Deletions that take along the flows which depend on what is deleted. */
#pragma once

#include "tables/tables.h"

/* Deletes a group, or GROUP_ID_ALL, and the flows that use it. An unknown group is no fault. */
enum openflow_error cascade_delete_group(struct tables *tables, uint32_t id);

/* The same for a meter, or METER_ID_ALL, which leaves the controller and slow-path meters. */
enum openflow_error cascade_delete_meter(struct tables *tables, uint32_t id);

/* Empties the tables without telling the observer, and destroys them. No reader may be online. */
void cascade_destroy_tables(struct tables *tables);
