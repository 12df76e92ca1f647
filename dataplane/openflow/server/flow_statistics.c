#include "openflow/server/flow_statistics.h"

#include "lib/memory.h"
#include "openflow/codec/flow_codec.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/flow_dump.h"
#include "openflow/server/flow_messages.h"

/* A flow, with what every message about it needs. */
struct flow_report {
    const struct flow *flow;
    struct match match;
    struct total total;
    uint64_t cookie;
    uint16_t priority;
};

static void start_report(struct flow_report *report, const struct tables *tables, const struct flow *flow)
{
    report->flow = flow;
    report->total = flow_total(tables, flow);
    report->cookie = flow_rule(flow)->cookie;
    report->priority = rule_priority(flow_rule(flow));
    rule_get_match(flow_rule(flow), &report->match);
}

static void write_oxs_header(struct writer *writer, enum oxs_ofb_stat_fields field, uint8_t size)
{
    write_u16(writer, OFPXSC_OPENFLOW_BASIC);
    write_u8(writer, field << 1);
    write_u8(writer, size);
}

static void write_oxs_total(struct writer *writer, struct total total)
{
    write_oxs_header(writer, OFPXST_OFB_PACKET_COUNT, sizeof total.packets);
    write_u64(writer, total.packets);
    write_oxs_header(writer, OFPXST_OFB_BYTE_COUNT, sizeof total.bytes);
    write_u64(writer, total.bytes);
}

/* OpenFlow 1.5.1, 7.2.4. The switch notes when a flow was last used only if it has an idle time-out. */
static void write_oxs(struct writer *writer, const struct flow_report *report)
{
    size_t start = write_tlv_start(writer, 0);

    write_oxs_header(writer, OFPXST_OFB_DURATION, sizeof(uint64_t));
    write_duration(writer, report->flow->created_ns);
    if (report->flow->idle_timeout) {
        write_oxs_header(writer, OFPXST_OFB_IDLE_TIME, sizeof(uint64_t));
        write_duration(writer, report->flow->used_ns);
    }
    write_oxs_total(writer, report->total);
    write_tlv_end(writer, start);
}

static void write_removal(struct writer *writer, const struct flow_report *report, uint8_t reason)
{
    const struct flow *flow = report->flow;
    bool is_1_0 = writer->version == OFP_VERSION_1_0;

    if (is_1_0)
        flow_codec_write_match(writer, &report->match, report->priority);
    write_u64(writer, report->cookie);
    write_u16(writer, report->priority);
    write_u8(writer, reason);
    write_u8(writer, is_1_0 ? 0 : flow->table);
    write_duration(writer, flow->created_ns);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, is_1_0 ? 0 : flow->hard_timeout);
    multipart_write_total(writer, report->total);
    if (!is_1_0)
        match_write(writer, &report->match);
}

static void write_removal_1_5(struct writer *writer, const struct flow_report *report, uint8_t reason)
{
    write_u8(writer, report->flow->table);
    write_u8(writer, reason);
    write_u16(writer, report->priority);
    write_u16(writer, report->flow->idle_timeout);
    write_u16(writer, report->flow->hard_timeout);
    write_u64(writer, report->cookie);
    match_write(writer, &report->match);
    write_oxs(writer, report);
}

/* Fills in the 16-bit length that was left at `length_at`. */
static void write_nxm(struct writer *writer, const struct match *match, size_t length_at)
{
    size_t size = match_write_nxm(writer, match);

    store_be16(writer->bytes + length_at, size);
}

static void write_removal_nxm(struct writer *writer, const struct flow_report *report, uint8_t reason)
{
    size_t length_at;

    write_u64(writer, report->cookie);
    write_u16(writer, report->priority);
    write_u8(writer, reason);
    write_u8(writer, report->flow->table + 1); /* 0 is for an unknown table */
    write_duration(writer, report->flow->created_ns);
    write_u16(writer, report->flow->idle_timeout);
    length_at = writer->size;
    write_u16(writer, 0);
    multipart_write_total(writer, report->total);
    write_nxm(writer, &report->match, length_at);
}

uint8_t flow_statistics_reason_in(uint8_t version, enum removal_reason reason)
{
    enum removal_reason last_known = version >= OFP_VERSION_1_4   ? REMOVED_BY_EVICTION
                                     : version == OFP_VERSION_1_3 ? REMOVED_WITH_GROUP
                                                                  : REMOVED_BY_REQUEST;

    return reason > last_known ? REMOVED_BY_REQUEST : reason;
}

void flow_statistics_announce_removal(struct switch_state *state, const struct flow *flow,
                                      enum removal_reason reason)
{
    struct writer *notice = &state->notice;
    const struct connection *connection;
    struct flow_report report;

    start_report(&report, state->datapath->fabric.tables, flow);
    LIST_FOREACH (connection, &state->connections, siblings) {
        uint8_t its_reason = flow_statistics_reason_in(connection->version, reason);

        if (!connection_wants(connection, NOTICE_FLOW_REMOVED, reason))
            continue;
        if (connection->uses_nxm) {
            write_experimenter_header(notice, connection->version, NX_EXPERIMENTER_ID, NXT_FLOW_REMOVED, 0);
            write_removal_nxm(notice, &report, its_reason);
        } else {
            write_header(notice, connection->version, OFPT_FLOW_REMOVED, 0);
            (connection->version >= OFP_VERSION_1_5 ? write_removal_1_5 : write_removal)(notice, &report,
                                                                                         its_reason);
        }
        connection_send_news(connection, notice);
    }
}

static void write_description(struct writer *writer, const struct flow_report *report)
{
    const struct flow *flow = report->flow;
    bool is_1_0 = writer->version == OFP_VERSION_1_0;

    write_u8(writer, flow->table);
    write_zeros(writer, 1);
    if (is_1_0)
        flow_codec_write_match(writer, &report->match, report->priority);
    write_duration(writer, flow->created_ns);
    write_u16(writer, report->priority);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_u16(writer, is_1_0 ? 0 : flow->flags);
    write_u16(writer, writer->version >= OFP_VERSION_1_4 ? flow->importance : 0);
    write_zeros(writer, 2);
    write_u64(writer, report->cookie);
    multipart_write_total(writer, report->total);
    if (!is_1_0)
        match_write(writer, &report->match);
    flow_codec_write_instructions(writer, flow_program(flow), &report->match, report->priority);
}

/* Its ages are in seconds plus one, and 0 if unknown. The age for the hard time-out is always the duration.
 */
static void write_description_nxm(struct writer *writer, const struct flow_report *report)
{
    const struct flow *flow = report->flow;
    size_t length_at;

    write_u8(writer, flow->table);
    write_zeros(writer, 1);
    write_duration(writer, flow->created_ns);
    write_u16(writer, report->priority);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    length_at = writer->size;
    write_u16(writer, 0);
    write_u16(writer,
              flow->idle_timeout ? MIN((clock_now_ns() - flow->used_ns) / NS_PER_SECOND + 1, UINT16_MAX) : 0);
    write_u16(writer, 0);
    write_u64(writer, report->cookie);
    multipart_write_total(writer, report->total);
    write_nxm(writer, &report->match, length_at);
    flow_codec_write_nxm_actions(writer, flow_program(flow), &report->match);
}

static void write_place_1_5(struct writer *writer, const struct flow_report *report)
{
    write_zeros(writer, 2);
    write_u8(writer, report->flow->table);
    write_zeros(writer, 1); /* before counts, the reason: a request */
    write_u16(writer, report->priority);
}

static void write_description_1_5(struct writer *writer, const struct flow_report *report)
{
    const struct flow *flow = report->flow;

    write_place_1_5(writer, report);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_u16(writer, flow->flags);
    write_u16(writer, flow->importance);
    write_u64(writer, report->cookie);
    match_write(writer, &report->match);
    write_oxs(writer, report);
    flow_codec_write_instructions(writer, flow_program(flow), &report->match, report->priority);
}

static void write_counts(struct writer *writer, const struct flow_report *report)
{
    write_place_1_5(writer, report);
    match_write(writer, &report->match);
    write_oxs(writer, report);
}

struct listing {
    struct flow_dump dump;
    void (*write_item)(struct writer *writer, const struct flow_report *report); /* after its length */
};

static void add_to_listing(struct flow_dump *dump, const struct flow *flow)
{
    struct flow_report report;

    start_report(&report, dump->tables, flow);
    write_u16(&dump->reply.writer, 0);
    ((struct listing *)dump)->write_item(&dump->reply.writer, &report);
    multipart_end_sized_item(&dump->reply);
}

static enum openflow_error list_flows(struct request *request, enum ofp_multipart_type type,
                                      void (*write_item)(struct writer *writer,
                                                         const struct flow_report *report))
{
    struct flow_filter filter;
    struct listing *listing;

    RETURN_IF_REFUSED(flow_messages_read_filter(request, &filter));
    listing = memory_zeroed(sizeof *listing);
    listing->dump.add = add_to_listing;
    listing->write_item = write_item;
    multipart_start(&listing->dump.reply, request, type);
    flow_dump_start(&listing->dump, request->tables, &filter);
    return ACCEPTED;
}

enum openflow_error flow_statistics_serve_description(struct request *request)
{
    if (request->experimenter)
        return list_flows(request, OFPMP_FLOW, write_description_nxm);
    return list_flows(request, OFPMP_FLOW,
                      request->version >= OFP_VERSION_1_5 ? write_description_1_5 : write_description);
}

enum openflow_error flow_statistics_serve_counts(struct request *request)
{
    return list_flows(request, OFPMP_FLOW_STATS, write_counts);
}

struct aggregate {
    struct flow_dump dump;
    struct total total;
    uint32_t n_flows;
};

static void add_to_aggregate(struct flow_dump *dump, const struct flow *flow)
{
    struct aggregate *aggregate = (struct aggregate *)dump;
    struct total total = flow_total(dump->tables, flow);

    aggregate->total.packets += total.packets;
    aggregate->total.bytes += total.bytes;
    aggregate->n_flows++;
}

static void finish_aggregate(struct flow_dump *dump)
{
    const struct aggregate *aggregate = (struct aggregate *)dump;
    struct writer *writer = &dump->reply.writer;

    if (writer->version >= OFP_VERSION_1_5) {
        size_t start = write_tlv_start(writer, 0);

        write_oxs_total(writer, aggregate->total);
        write_oxs_header(writer, OFPXST_OFB_FLOW_COUNT, sizeof aggregate->n_flows);
        write_u32(writer, aggregate->n_flows);
        write_tlv_end(writer, start);
    } else {
        multipart_write_total(writer, aggregate->total);
        write_u32(writer, aggregate->n_flows);
        write_zeros(writer, 4);
    }
    multipart_finish(&dump->reply);
}

enum openflow_error flow_statistics_serve_aggregate(struct request *request)
{
    struct aggregate *aggregate;
    struct flow_filter filter;

    RETURN_IF_REFUSED(flow_messages_read_filter(request, &filter));
    aggregate = memory_zeroed(sizeof *aggregate);
    aggregate->dump.add = add_to_aggregate;
    aggregate->dump.finish = finish_aggregate;
    multipart_start(&aggregate->dump.reply, request, OFPMP_AGGREGATE);
    flow_dump_start(&aggregate->dump, request->tables, &filter);
    return ACCEPTED;
}
