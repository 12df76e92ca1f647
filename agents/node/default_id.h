/* The ID of a node that was given none. It is the address of the node's first interface when the node first
 * runs. It is then kept in a file, with the addresses of all the machine's interfaces, and a later start that
 * finds any of those takes the same ID. So a node keeps its ID while its interfaces change, and a copy of its
 * disk on another machine does not. docs/inband.md gives the format. */
#pragma once

#include <stdint.h>

/* `first_mac` is 0 if the node has no interface. The file stays locked until the program ends, so that no
 * other node takes the ID. A file that cannot be written costs only a line in the log. */
uint64_t default_id_choose(const char *program, uint64_t first_mac);
