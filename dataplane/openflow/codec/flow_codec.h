/* A flow's match and instructions as dumps show them, in any version. Sent back in a flow-mod, they either
 * mean the same or are refused. */
#pragma once

#include "lib/channel/wire.h"
#include "tables/program.h"

void flow_codec_write_match(struct writer *writer, const struct match *match, uint16_t priority);
void flow_codec_write_instructions(struct writer *writer, const struct program *program,
                                   const struct match *match, uint16_t priority);

/* For OpenFlow 1.0, after match_write_nxm(). */
void flow_codec_write_nxm_actions(struct writer *writer, const struct program *program,
                                  const struct match *match);
