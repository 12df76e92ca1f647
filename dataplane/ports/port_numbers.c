#include "ports/port_numbers.h"

#include "lib/hash_set.h"
#include "lib/memory.h"

static uint64_t hash_of(const struct port_spec *spec)
{
    const size_t length = port_kind_is_linux(spec->kind) ? strlen(spec->device) : strcspn(spec->device, ",");

    return hash_bytes(length, spec->device, length) | 1;
}

void port_numbers_note_removal(struct port_numbers *numbers, const struct port_spec *spec)
{
    if (!numbers->former)
        numbers->former = memory_zeroed(PORT_NUMBERS * sizeof *numbers->former);
    numbers->former[spec->number] = hash_of(spec);
}

static bool is_free(const struct port_map *running, uint16_t number, const struct port_spec *promised,
                    unsigned n_promised)
{
    if (port_map_find(running, number))
        return false;
    for (unsigned i = 0; i < n_promised; i++) {
        if (promised[i].number == number)
            return false;
    }
    return true;
}

uint16_t port_numbers_choose(struct port_numbers *numbers, const struct port_map *running,
                             const struct port_spec *spec, const struct port_spec *promised,
                             unsigned n_promised)
{
    const uint64_t own = hash_of(spec);

    for (unsigned number = 1; numbers->former && number <= PORT_MAX; number++) {
        if (numbers->former[number] == own && is_free(running, number, promised, n_promised))
            return number;
    }
    for (unsigned number = 1; number <= PORT_MAX; number++) {
        if (!(numbers->former && numbers->former[number]) && is_free(running, number, promised, n_promised))
            return number;
    }
    for (unsigned i = 0; i < PORT_MAX; i++) {
        numbers->last_reused = numbers->last_reused % PORT_MAX + 1;
        if (is_free(running, numbers->last_reused, promised, n_promised))
            return numbers->last_reused;
    }
    return 0;
}

void port_numbers_release(struct port_numbers *numbers)
{
    free(numbers->former);
}
