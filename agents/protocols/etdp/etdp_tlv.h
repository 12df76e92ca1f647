/* TLVs: a type, a length that counts the rest, a subtype and a value. */
#pragma once

#include <knit/reader.h>

#define ETDP_TLV_HEADER_SIZE 3
#define ETDP_ID_SIZE 6
#define ETDP_PORT_SIZE 2

enum etdp_tlv_type {
    ETDP_TLV_NODE_ID = 1,
    ETDP_TLV_NODE_PORT = 2,
    ETDP_TLV_NEIGHBOUR_ID = 3,
    ETDP_TLV_NEIGHBOUR_PORT = 4,
    ETDP_TLV_LINK_DELAY = 5,
    /* The rest are Knit's. */
    ETDP_TLV_STAMP = 16,
    ETDP_TLV_POSITION = 17,
    ETDP_TLV_RECORD = 18,
    ETDP_TLV_SIGNATURE = 19,
    ETDP_TLV_LINK_FLAGS = 20,
    ETDP_TLV_ABILITIES = 21,
    ETDP_TLV_NODE_FLAGS = 22,
    /* From here on they are a record's details. */
    ETDP_TLV_NODE_NAME = 23,
    ETDP_TLV_NODE_ADDRESS = 24,
    ETDP_TLV_PORT = 25,
    ETDP_TLV_ATTACHED_DEVICE = 26,
};

/* The only subtype of all but a delay. */
#define ETDP_SUBTYPE_PLAIN 1

struct etdp_tlv {
    uint8_t type;
    uint8_t subtype;
    struct reader value; /* may be longer than this release knows */
};

/* Sets the reader's `overrun` if the TLV does not fit. */
static inline struct etdp_tlv etdp_tlv_read(struct reader *reader)
{
    struct etdp_tlv tlv = {.type = read_u8(reader)};

    tlv.value = read_part(reader, read_u8(reader));
    tlv.subtype = read_u8(&tlv.value);
    reader->overrun |= tlv.value.overrun;
    return tlv;
}

/* Returns where the value goes. */
static inline uint8_t *etdp_tlv_start(uint8_t *at, enum etdp_tlv_type type, uint8_t subtype, unsigned size)
{
    return append_be(at, ETDP_TLV_HEADER_SIZE, type << 16 | (1 + size) << 8 | subtype);
}

static inline uint8_t *etdp_tlv_append(uint8_t *at, enum etdp_tlv_type type, unsigned size, uint64_t value)
{
    return append_be(etdp_tlv_start(at, type, ETDP_SUBTYPE_PLAIN, size), size, value);
}
