/* Fields as numbers, and ranges of their bits, for the actions that compute with them. Bit 0 is the lowest.
 */
#pragma once

#include <knit/bytes.h>

#include "base/field.h"

typedef unsigned __int128 uint128_t;

#define SUBFIELD_MAX_BITS 128

_Static_assert(8 * FIELD_MAX_SIZE <= SUBFIELD_MAX_BITS, "a number holds the widest field");

struct subfield {
    uint16_t field;
    uint16_t offset;
    uint16_t n_bits;
};

static inline uint128_t load_be128(const uint8_t *from)
{
    return (uint128_t)load_be64(from) << 64 | load_be64(from + sizeof(uint64_t));
}

static inline void store_be128(uint8_t *to, uint128_t value)
{
    store_be64(to, (uint64_t)(value >> 64));
    store_be64(to + sizeof(uint64_t), (uint64_t)value);
}

static inline uint128_t subfield_ones(unsigned n_bits)
{
    return n_bits >= SUBFIELD_MAX_BITS ? ~(uint128_t)0 : ((uint128_t)1 << n_bits) - 1;
}

/* Its bits, where they lie in the field's number. */
static inline uint128_t subfield_mask(struct subfield subfield)
{
    return subfield_ones(subfield.n_bits) << subfield.offset;
}

/* The bits of a field's number. A port's has 32, as on the wire, and vlan_vid's lacks OFPVID_PRESENT. */
static inline unsigned subfield_width(enum field_id id)
{
    return fields[id].flags & FIELD_IS_PORT ? 32 : fields[id].bits - (id == FIELD_VLAN_VID);
}

static inline struct subfield subfield_whole(enum field_id id)
{
    return (struct subfield){id, 0, subfield_width(id)};
}

static inline bool subfield_is_valid(struct subfield subfield)
{
    return subfield.field < FIELD_COUNT && subfield.n_bits > 0 &&
           subfield.offset + subfield.n_bits <= subfield_width(subfield.field);
}

/* Between a field's number and its `size` bytes as they lie in the key. */
uint128_t subfield_number_of(enum field_id id, const uint8_t *placed);
void subfield_place_number(enum field_id id, uint128_t number, uint8_t *placed);

/* Zero if the packet lacks the field. */
uint128_t subfield_read(struct subfield subfield, const struct flow_key *key);
