#include "offload/bit_order.h"

#include <endian.h>
#include <limits.h>

#include <knit/util.h>

#include "base/field.h"

#define ADDRESS_DEPTH 64
#define TRANSPORT_DEPTH (ADDRESS_DEPTH + 16) /* since many rules that test addresses leave the ports out */

_Static_assert(ADDRESS_DEPTH + CHAR_BIT * FIELD_MAX_SIZE <= BIT_DEPTHS && BIT_POSITIONS <= UINT16_MAX,
               "every bit has a position, which fits a trie's node");

struct flow_key bits_above[BIT_DEPTHS + 1];

/* Of each byte's highest bit. Each is a multiple of CHAR_BIT. */
static uint8_t byte_depths[sizeof(struct flow_key)];

static unsigned depth_of(const struct field *field)
{
    if (field->layer == LAYER_TRANSPORT)
        return TRANSPORT_DEPTH;
    return field->layer != LAYER_PIPELINE && field->size >= sizeof(uint32_t) ? ADDRESS_DEPTH : 0;
}

void bit_order_init(void)
{
    /* Where fields share a byte, the first of them decides. */
    for (unsigned id = FIELD_COUNT; id-- > 0;) {
        for (unsigned i = 0; i < fields[id].size; i++)
            byte_depths[fields[id].key_offset + i] = depth_of(&fields[id]) + CHAR_BIT * i;
    }
    for (int depth = 0; depth <= BIT_DEPTHS; depth++) {
        for (unsigned byte = 0; byte < sizeof byte_depths; byte++)
            bits_above[depth].bytes[byte] = 0xff00 >> MIN(MAX(depth - byte_depths[byte], 0), CHAR_BIT);
    }
}

unsigned bit_order_first_difference(const struct match *one, const struct match *other)
{
    unsigned first = BIT_POSITIONS;

    for (unsigned word = 0; word < KEY_WORDS; word++) {
        uint64_t apart = le64toh((one->mask.words[word] ^ other->mask.words[word]) |
                                 (one->value.words[word] ^ other->value.words[word]));

        for (unsigned byte = word * sizeof apart; apart; byte++, apart >>= CHAR_BIT) {
            if ((uint8_t)apart) {
                const unsigned depth = byte_depths[byte] + __builtin_clz((uint32_t)apart << 24);

                first = MIN(first, depth * sizeof byte_depths + byte);
            }
        }
    }
    return first;
}

unsigned bit_order_read(const struct match *match, unsigned position)
{
    const unsigned byte = position % sizeof byte_depths;
    const unsigned bit = 0x80 >> bit_depth(position) % CHAR_BIT;

    return match->mask.bytes[byte] & bit ? (match->value.bytes[byte] & bit) != 0 : BIT_WILD;
}
