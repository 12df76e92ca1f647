/* Matches in OXM form (OpenFlow 1.3.5, 7.2.3) and in NXM, which is what OpenFlow 1.0 writes. Writing leaves
 * out the fields that the version lacks. */
#pragma once

#include "openflow/codec/oxm.h"

/* Whether the version, with its extensions, has every field that the match tests. */
bool match_fits_version(const struct match *match, uint8_t version);

/* An ofp_match with its padding. */
enum openflow_error match_read(struct reader *reader, struct match *match);
void match_write(struct writer *writer, const struct match *match);

/* `size` bytes of fields, and their padding to eight. The cookie and its mask are zero unless NXM_NX_COOKIE
 * is among them, which is refused if they are NULL. */
enum openflow_error match_read_nxm(struct reader *reader, size_t size, struct match *match, uint64_t *cookie,
                                   uint64_t *cookie_mask);

/* Pads, and returns the size without the padding. */
size_t match_write_nxm(struct writer *writer, const struct match *match);

/* The pipeline fields that travel with a packet, with no header or padding: in_port, and those of metadata,
 * tunnel_id, pkt_mark and the registers that are not zero. Reading zeroes all the rest of the key. */
enum openflow_error match_read_context(struct reader entries, struct flow_key *context);
void match_write_context(struct writer *writer, const struct flow_key *context);
