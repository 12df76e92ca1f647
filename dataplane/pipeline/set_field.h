/* The set-field action, for any writable field. */
#pragma once

#include "base/field.h"
#include "pipeline/packet.h"

/* `value` is placed as in the key. Does nothing to a packet that lacks the field. */
void set_field(struct packet *packet, enum field_id id, const uint8_t *value);

/* The same without the shortcuts for IPv4 addresses and ports. */
void set_field_plainly(struct packet *packet, enum field_id id, const uint8_t *value);
