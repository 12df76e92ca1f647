/* How the members of a struct lie in a record. One table serves both writing and reading, and names fields
 * by their OXM or NXM numbers, so the file depends neither on the order of an enum nor on the flow key. */
#pragma once

#include "base/subfield.h"
#include "lib/channel/wire.h"

enum state_form {
    STATE_FORM_NONE, /* ends a layout */
    STATE_FORM_NUMBER,
    STATE_FORM_FLAG,
    STATE_FORM_PORT,     /* an OpenFlow 1.0 port that can exist */
    STATE_FORM_BYTES,    /* as they are */
    STATE_FORM_WIDE,     /* big-endian bytes; stored after their count, without the zeros in front */
    STATE_FORM_FIELD,    /* an enum field_id */
    STATE_FORM_SUBFIELD, /* which may have no bits */
};

struct state_member {
    uint8_t form;
    uint8_t stored_size; /* 0 if it varies */
    uint8_t size;
    uint16_t offset;
    uint8_t condition; /* if not 0, a bit without which in the layout's first member this one is left out */
};

#define STATE_MEMBER_IF(condition, form, stored_size, type, member)                                       \
    {                                                                                                     \
        STATE_FORM_##form, stored_size, sizeof(((type *)NULL)->member), offsetof(type, member), condition \
    }
#define STATE_MEMBER(form, stored_size, type, member) STATE_MEMBER_IF(0, form, stored_size, type, member)

#define STATE_FIELD_MAX_HEADER_SIZE 5

extern const struct state_member state_layout_flow_key[];      /* of a flow_spec, before its fields */
extern const struct state_member state_layout_flow_settings[]; /* of a flow_spec */
extern const struct state_member state_layout_instructions[];  /* without their actions */
extern const struct state_member state_layout_group[];         /* of a group_spec */
extern const struct state_member state_layout_selection[];
extern const struct state_member state_layout_bucket[]; /* of a bucket_spec */
extern const struct state_member state_layout_meter[];  /* of a meter_spec */
extern const struct state_member state_layout_band[];

void state_layout_write(struct writer *writer, const struct state_member *layout, const void *object);

/* Leaves what is not stored as it is. The caller checks the reader for an overrun. */
enum openflow_error state_layout_read(struct reader *reader, const struct state_member *layout, void *object);

/* A field with its plain value, and its mask unless that is NULL. The reading form refuses a mask if `mask`
 * is NULL, and points the others into the record. */
void state_layout_write_field(struct writer *writer, enum field_id id, const uint8_t *value,
                              const uint8_t *mask);
enum openflow_error state_layout_read_field(struct reader *reader, enum field_id *id, const uint8_t **value,
                                            const uint8_t **mask);
