/* The set-field action, for any writable field. */
#pragma once

#include "base/field.h"
#include "pipeline/packet.h"

/* `value` is placed as in the key. Does nothing to a packet that lacks the field. */
void set_field(struct packet *packet, enum field_id id, const uint8_t *value);

/* Sets it in the key alone. False if the packet lacks the field. */
bool set_field_in_key(struct flow_key *key, enum field_id id, const uint8_t *value);

/* For a loose set-field: of the transport ports, the one that the packet has. Any other field as it is. */
enum field_id set_field_fit_port(const struct flow_key *key, enum field_id id);

/* The same as the first, without the shortcuts for IPv4 addresses and ports. */
void set_field_plainly(struct packet *packet, enum field_id id, const uint8_t *value);
