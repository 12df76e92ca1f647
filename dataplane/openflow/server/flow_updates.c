#include "openflow/server/flow_updates.h"

#include "openflow/codec/flow_codec.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/flow_statistics.h"

static const struct {
    uint32_t experimenter; /* 0 where the standard has monitors */
    uint32_t updates;
    uint32_t paused;
    uint32_t resumed;
} extensions[OFP_VERSION_1_5 + 1] = {
    [OFP_VERSION_1_0] = {NX_EXPERIMENTER_ID, NXST_FLOW_MONITOR, NXT_FLOW_MONITOR_PAUSED,
                         NXT_FLOW_MONITOR_RESUMED},
    [OFP_VERSION_1_3] = {ONF_EXPERIMENTER_ID, ONFST_FLOW_MONITOR, ONFT_FLOW_MONITOR_PAUSED,
                         ONFT_FLOW_MONITOR_RESUMED},
};

void flow_updates_start(struct multipart_reply *reply, struct connection *connection)
{
    struct request request = {.connection = connection,
                              .version = connection->version,
                              .experimenter = extensions[connection->version].experimenter,
                              .subtype = extensions[connection->version].updates};

    multipart_start(reply, &request, OFPMP_FLOW_MONITOR);
}

/* The extensions report an initial flow as added, and number the other events one lower. */
static void start_update(struct writer *writer, enum ofp_flow_update_event event)
{
    write_u16(writer, 0);
    write_u16(writer, event - (extensions[writer->version].experimenter && event != OFPFME_INITIAL));
}

static void write_standard(struct writer *writer, const struct flow *flow, const struct match *match,
                           uint8_t reason)
{
    write_u8(writer, flow->table);
    write_u8(writer, reason);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_u16(writer, rule_priority(flow_rule(flow)));
    write_zeros(writer, 4);
    write_u64(writer, flow_rule(flow)->cookie);
    match_write(writer, match);
}

static void write_extension(struct writer *writer, const struct flow *flow, const struct match *match,
                            uint8_t reason)
{
    size_t length_at;
    size_t match_size;

    write_u16(writer, reason);
    write_u16(writer, rule_priority(flow_rule(flow)));
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    length_at = writer->size;
    write_u16(writer, 0);
    write_u8(writer, flow->table);
    write_zeros(writer, 1);
    write_u64(writer, flow_rule(flow)->cookie);
    if (writer->version == OFP_VERSION_1_0) {
        match_size = match_write_nxm(writer, match);
    } else {
        size_t match_at = writer->size;

        match_write(writer, match);
        match_size = load_be16(writer->bytes + match_at + 2);
    }
    store_be16(writer->bytes + length_at, match_size);
}

void flow_updates_add(struct multipart_reply *reply, const struct flow *flow,
                      enum ofp_flow_update_event event, unsigned flags)
{
    struct writer *writer = &reply->writer;
    uint8_t reason =
        event == OFPFME_REMOVED ? flow_statistics_reason_in(writer->version, flow->removal_reason) : 0;
    struct match match;

    rule_get_match(flow_rule(flow), &match);
    start_update(writer, event);
    (extensions[writer->version].experimenter ? write_extension : write_standard)(writer, flow, &match,
                                                                                  reason);
    if (flags & OFPFMF_INSTRUCTIONS && writer->version == OFP_VERSION_1_0)
        flow_codec_write_nxm_actions(writer, flow_program(flow), &match);
    else if (flags & OFPFMF_INSTRUCTIONS)
        flow_codec_write_instructions(writer, flow_program(flow), &match, rule_priority(flow_rule(flow)));
    multipart_end_sized_item(reply);
}

static void add_short(struct multipart_reply *reply, enum ofp_flow_update_event event, uint32_t xid)
{
    start_update(&reply->writer, event);
    write_u32(&reply->writer, xid);
    multipart_end_sized_item(reply);
}

void flow_updates_add_abbreviated(struct multipart_reply *reply, uint32_t xid)
{
    add_short(reply, OFPFME_ABBREV, xid);
}

void flow_updates_finish_with(struct multipart_reply *reply, enum ofp_flow_update_event event)
{
    uint8_t version = reply->writer.version;
    struct writer *writer = &reply->writer;

    if (!extensions[version].experimenter) {
        add_short(reply, event, 0);
        multipart_finish(reply);
        return;
    }
    multipart_finish(reply);
    write_experimenter_header(
        writer, version, extensions[version].experimenter,
        event == OFPFME_PAUSED ? extensions[version].paused : extensions[version].resumed, 0);
    channel_send(reply->channel, writer->bytes, writer->size);
    multipart_abandon(reply);
}
