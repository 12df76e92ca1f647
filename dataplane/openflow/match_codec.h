/* Matches and single fields in OXM form (OpenFlow 1.3.5, 7.2.3). */
#pragma once

#include "classifier/field.h"
#include "openflow/wire.h"
#include "tables/refusal.h"

/* An ofp_match with its padding. */
enum refusal match_read(struct reader *reader, struct match *match);
void match_write(struct writer *writer, const struct match *match);

/* The field of a set-field action. `placed` gets its value as it lies in the key. */
enum refusal match_read_assignment(struct reader *reader, enum field_id *id, uint8_t *placed);
void match_write_assignment(struct writer *writer, enum field_id id, const uint8_t *placed);

void match_write_field_header(struct writer *writer, enum field_id id, bool has_mask);
