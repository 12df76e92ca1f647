#include "openflow/codec/flow_codec.h"

#include "openflow/codec/action_codec.h"
#include "openflow/codec/codec_1_0.h"
#include "openflow/codec/match_codec.h"

void flow_codec_write_match(struct writer *writer, const struct match *match, uint16_t priority)
{
    if (writer->version != OFP_VERSION_1_0)
        match_write(writer, match);
    else if (priority == CODEC_1_0_EXACT_PRIORITY)
        codec_1_0_write_exact_match(writer, match);
    else
        codec_1_0_write_match(writer, match);
}

void flow_codec_write_instructions(struct writer *writer, const struct program *program,
                                   const struct match *match, uint16_t priority)
{
    if (writer->version == OFP_VERSION_1_0)
        instructions_write_plainly_in_1_0(writer, program, match, !codec_1_0_has_match(match, priority));
    else
        instructions_write_for(writer, &program->instructions, match);
}

void flow_codec_write_nxm_actions(struct writer *writer, const struct program *program,
                                  const struct match *match)
{
    instructions_write_for(writer, &program->instructions, match);
}
