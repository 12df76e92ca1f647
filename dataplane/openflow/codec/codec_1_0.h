/* OpenFlow 1.0's fixed match (1.0.2, 5.2.3), in terms of the switch's own, and the numbers of its actions.
 * Writing a match leaves out what the version cannot say. */
#pragma once

#include "base/field.h"
#include "lib/channel/wire.h"

enum ofp10_action_type {
    OFPAT10_OUTPUT,
    OFPAT10_SET_VLAN_VID,
    OFPAT10_SET_VLAN_PCP,
    OFPAT10_STRIP_VLAN,
    OFPAT10_SET_DL_SRC,
    OFPAT10_SET_DL_DST,
    OFPAT10_SET_NW_SRC,
    OFPAT10_SET_NW_DST,
    OFPAT10_SET_NW_TOS,
    OFPAT10_SET_TP_SRC,
    OFPAT10_SET_TP_DST,
    OFPAT10_ENQUEUE,
    OFPAT10_TYPES,
};

#define OFPFW10_ALL ((1U << 22) - 1)

/* Of every match without wildcards (OpenFlow 1.0.2, 3.4). */
#define CODEC_1_0_EXACT_PRIORITY UINT16_MAX

/* `is_exact` gets whether nothing at all is wildcarded. */
enum openflow_error codec_1_0_read_match(struct reader *reader, struct match *match, bool *is_exact);
void codec_1_0_write_match(struct writer *writer, const struct match *match);

/* With no wildcards, if they would only cover fields that its packets lack. */
void codec_1_0_write_exact_match(struct writer *writer, const struct match *match);

/* Whether a flow's match and priority read back as they are. */
bool codec_1_0_has_match(const struct match *match, uint16_t priority);
