/* Port numbers are 16 bits wide inside the switch, as in OpenFlow 1.0. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    PORT_MAX = 0xfeff,
    PORT_UNSET = 0xfff7, /* in actset_output, while the action set has no output */
    PORT_IN_PORT,
    PORT_TABLE,
    PORT_NORMAL,
    PORT_FLOOD,
    PORT_ALL,
    PORT_CONTROLLER,
    PORT_LOCAL,
    PORT_ANY,
    PORT_NUMBERS,
};

/* Whether a device could have this number. */
static inline bool port_number_is_physical(uint16_t number)
{
    return (number >= 1 && number <= PORT_MAX) || number == PORT_LOCAL;
}
