/* Group-mods and group descriptions on the wire (OpenFlow 1.3.5, 7.3.4.3; 1.5.1, 7.3.4.3 and 7.3.5.10).
 * Nicira's messages for OpenFlow 1.0 have the bodies of 1.5, with the actions of 1.0. */
#pragma once

#include "lib/channel/wire.h"
#include "openflow/codec/action_store.h"
#include "tables/group_mod.h"

/* Whether the version has bucket IDs, the commands for single buckets, and selection methods. */
static inline bool group_codec_has_properties(uint8_t version)
{
    return version == OFP_VERSION_1_0 || version >= OFP_VERSION_1_5;
}

/* Reads a message's body. Release the mod whatever the outcome. */
enum openflow_error group_codec_read_mod(struct reader *body, uint8_t version, struct action_store *store,
                                         struct group_mod *mod);

/* Writes a body, without what the writer's version lacks. The version must have the command. */
void group_codec_write_mod(struct writer *writer, const struct group_mod *mod);

/* Writes a description of at most `max_size` bytes with the buckets from `first` on, and returns the first
 * that did not fit. A group that is too large for one message takes several descriptions. */
unsigned group_codec_write_description(struct writer *writer, const struct group *group, unsigned first,
                                       size_t max_size);
