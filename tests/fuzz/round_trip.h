/* Checks of whatever an input has left in the switch's tables. */
#pragma once

#include <stdbool.h>

/* Every meter, group and flow as text, without counts. The caller frees the result. */
char *round_trip_dump(void);

/* What the switch writes of each flow in OpenFlow must read back as the same. */
void round_trip_check_wire(void);

/* So must the text of each meter, group and flow. This replaces them with their copies. */
void round_trip_check_text(void);

/* A switch that keeps its state must come back the same: from the file as it has grown, or from a new one. */
void round_trip_restart(bool makes_new_file);
