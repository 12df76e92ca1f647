/* The names and numbers that fields have in OXM and NXM (ovs-fields(7), "Evolution of OpenFlow Fields"). */
#pragma once

#include "base/field.h"

enum field_class {
    FIELD_CLASS_NXM_OF = 0x0000,
    FIELD_CLASS_NXM_NX = 0x0001,
    FIELD_CLASS_BASIC = 0x8000,
    FIELD_CLASS_PACKET_REGISTERS = 0x8001,
    FIELD_CLASS_ERICSSON = 0x1000,
    FIELD_CLASS_EXPERIMENTER = 0xffff, /* the ONF's */
};

/* A field has up to three. */
struct field_header {
    const char *name; /* such as NXM_OF_ETH_SRC */
    uint16_t class;
    uint8_t number;
    uint8_t field;
    uint8_t since; /* the version of OpenFlow that has it, or 0 for an extension */
};

/* Both give NULL if there is none such. Case does not matter. */
const struct field_header *field_header_by_number(uint16_t class, uint8_t number);
const struct field_header *field_header_by_name(const char *name);

/* The one that Open vSwitch would use in that version. For 0, which stands for NXM and for text, NXM's if
 * there is one. */
const struct field_header *field_header_for(enum field_id id, uint8_t version);
