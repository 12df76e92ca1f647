/* Single fields in OXM or NXM form (OpenFlow 1.3.5, 7.2.3.2). Any of a field's headers is read in any
 * version. The writer's version chooses the one that is written, and OpenFlow 1.0 stands for NXM. */
#pragma once

#include "base/subfield.h"
#include "lib/channel/wire.h"

struct oxm {
    enum field_id id;
    const uint8_t *value; /* plain, and as long as the field is in the key: the low half of a port's */
    const uint8_t *mask;  /* NULL if it has none */
};

/* Of its value on the wire. */
static inline unsigned oxm_size(enum field_id id)
{
    return fields[id].flags & FIELD_IS_PORT ? sizeof(uint32_t) : fields[id].size;
}

/* Whether the version, or an extension of it, has the field. */
bool oxm_version_has(uint8_t version, enum field_id id);

/* Four bytes, or eight for an experimenter's. The errors of all these functions are those of a match. */
enum openflow_error oxm_read_header(struct reader *reader, enum field_id *id, bool *has_mask);
void oxm_write_header(struct writer *writer, enum field_id id, bool has_mask);

/* As in that version, whatever the writer's. */
void oxm_write_header_as(struct writer *writer, uint8_t version, enum field_id id, bool has_mask);

/* A header with its value and mask, which `oxm` then points to. They may have any bits, as the masks of a
 * select group's hash fields do. */
enum openflow_error oxm_read_unchecked(struct reader *reader, struct oxm *oxm);

/* The same, with a value that the field can have, and a mask only if the field takes one. */
enum openflow_error oxm_read(struct reader *reader, struct oxm *oxm);
void oxm_write(struct writer *writer, struct oxm oxm);
