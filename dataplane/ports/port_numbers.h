/* Chooses numbers for ports that are given none. Flows outlast their ports, so a number that has been in use
 * goes only to the same device again, for as long as there are others. */
#pragma once

#include "pipeline/port.h"
#include "ports/drivers/port_spec.h"

/* All zeros at first. */
struct port_numbers {
    uint64_t *former; /* by number: a hash of the device that last had it, or 0 */
    uint16_t last_reused;
};

void port_numbers_note_removal(struct port_numbers *numbers, const struct port_spec *spec);

/* Keeps clear of the running ports and of the `promised` ones. 0 if every number is taken. */
uint16_t port_numbers_choose(struct port_numbers *numbers, const struct port_map *running,
                             const struct port_spec *spec, const struct port_spec *promised,
                             unsigned n_promised);

void port_numbers_release(struct port_numbers *numbers);
