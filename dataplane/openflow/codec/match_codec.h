/* Matches and single fields in OXM form (OpenFlow 1.3.5, 7.2.3). */
#pragma once

#include "base/field.h"
#include "lib/channel/openflow_error.h"
#include "lib/channel/wire.h"

static inline bool match_version_has(uint8_t version, enum field_id id)
{
    return version >= OFP_VERSION_1_4 || !(fields[id].flags & FIELD_SINCE_1_4);
}

/* Whether OpenFlow 1.3 or 1.4 has every field that the match tests. */
bool match_fits_version(const struct match *match, uint8_t version);

unsigned match_field_number(enum field_id id);

/* The field that an OXM header's class and next byte name. False if the switch has none such. */
bool match_field_of(uint16_t class, uint8_t number_and_mask, enum field_id *id);

/* An ofp_match with its padding. Writing leaves out the fields that the version lacks. */
enum openflow_error match_read(struct reader *reader, struct match *match);
void match_write(struct writer *writer, const struct match *match);

/* The field of a set-field action. `placed` gets its value as it lies in the key. */
enum openflow_error match_read_assignment(struct reader *reader, enum field_id *id, uint8_t *placed);
void match_write_assignment(struct writer *writer, enum field_id id, const uint8_t *placed);

void match_write_field_header(struct writer *writer, enum field_id id, bool has_mask);
