/* Checks of whatever an input has left in the switch's tables. */
#pragma once

/* Every meter, group and flow as text, without counts. The caller frees the result. */
char *round_trip_dump(void);

/* What the switch prints of each, and what it writes on the wire, must read back as the same. This replaces
 * them with their copies. */
void round_trip_check(void);
