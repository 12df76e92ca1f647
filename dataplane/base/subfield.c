#include "base/subfield.h"

#include <knit/ethernet.h>
#include <knit/openflow.h>
#include <knit/port_number.h>

uint128_t subfield_number_of(enum field_id id, const uint8_t *placed)
{
    const struct field *field = &fields[id];
    uint8_t plain[FIELD_MAX_SIZE];
    uint64_t number;

    if (field->size == sizeof(uint128_t))
        return load_be128(placed);
    field_unplace(field, placed, plain);
    number = load_be(plain, field->size);
    if (field->flags & FIELD_IS_PORT && number > PORT_MAX)
        return OFPP_RESERVED_BASE + number;
    return id == FIELD_VLAN_VID ? number & VLAN_ID_MASK : number;
}

void subfield_place_number(enum field_id id, uint128_t number, uint8_t *placed)
{
    const struct field *field = &fields[id];
    uint8_t plain[FIELD_MAX_SIZE];

    if (field->size == sizeof(uint128_t)) {
        store_be128(placed, number);
        return;
    }
    if (field->flags & FIELD_IS_PORT && number > PORT_MAX && number <= OFPP_RESERVED_BASE + PORT_MAX)
        number = PORT_ANY; /* no port has that number */
    store_be(plain, field->size, (uint64_t)number | (id == FIELD_VLAN_VID ? KEY_VLAN_PRESENT : 0));
    field_place(field, plain, placed);
}

uint128_t subfield_read(struct subfield subfield, const struct flow_key *key)
{
    const struct field *field = &fields[subfield.field];

    if (field->layer > LAYER_VLAN && !field_is_in_key(field, key))
        return 0;
    return subfield_number_of(subfield.field, key->bytes + field->key_offset) >> subfield.offset &
           subfield_ones(subfield.n_bits);
}
