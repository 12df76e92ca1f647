#include "openflow/multipart.h"

#include <inttypes.h>
#include <rte_version.h>

#include "openflow/flow_messages.h"
#include "openflow/group_messages.h"
#include "openflow/port_messages.h"
#include "openflow/table_features.h"

#define FLAGS_OFFSET 10

struct writer *multipart_start(struct multipart_reply *reply, const struct request *request,
                               enum ofp_multipart_type type)
{
    *reply = (struct multipart_reply){.channel = request->channel, .item_start = OFP_MULTIPART_HEADER_SIZE};
    write_header(&reply->writer, OFPT_MULTIPART_REPLY, request->xid);
    write_u16(&reply->writer, type);
    write_zeros(&reply->writer, 6);
    return &reply->writer;
}

void multipart_end_item(struct multipart_reply *reply)
{
    struct writer *writer = &reply->writer;

    if (writer->size > OFP_MAX_MESSAGE_SIZE) {
        size_t item_size = writer->size - reply->item_start;

        store_be16(writer->bytes + FLAGS_OFFSET, OFPMPF_MORE);
        channel_send(reply->channel, writer->bytes, reply->item_start);
        memmove(writer->bytes + OFP_MULTIPART_HEADER_SIZE, writer->bytes + reply->item_start, item_size);
        writer->size = OFP_MULTIPART_HEADER_SIZE + item_size;
    }
    reply->item_start = writer->size;
}

void multipart_end_sized_item(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + reply->item_start, reply->writer.size - reply->item_start);
    multipart_end_item(reply);
}

enum refusal multipart_finish(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + FLAGS_OFFSET, 0);
    channel_send(reply->channel, reply->writer.bytes, reply->writer.size);
    multipart_abandon(reply);
    return ACCEPTED;
}

void multipart_abandon(struct multipart_reply *reply)
{
    free(reply->writer.bytes);
    reply->writer = (struct writer){0};
}

/* It must not resemble Open vSwitch's, or controllers expect Nicira's extensions. */
static enum refusal serve_description(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_DESC);
    char id[OFP_SERIAL_NUM_LEN];

    snprintf(id, sizeof id, "%016" PRIx64, request->datapath->id);
    write_text(writer, "Knit", OFP_DESC_STR_LEN);
    write_text(writer, "knitd", OFP_DESC_STR_LEN);
    write_text(writer, KNIT_VERSION, OFP_DESC_STR_LEN);
    write_text(writer, id, OFP_SERIAL_NUM_LEN);
    write_text(writer, rte_version(), OFP_DESC_STR_LEN);
    return multipart_finish(&reply);
}

static enum refusal serve_table_statistics(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_TABLE);

    for (unsigned table = 0; table < N_TABLES; table++) {
        uint64_t lookups;
        uint64_t matches;

        tables_count_lookups(request->tables, table, &lookups, &matches);
        write_u8(writer, table);
        write_zeros(writer, 3);
        write_u32(writer, request->tables->flow_tables[table].n_flows);
        write_u64(writer, lookups);
        write_u64(writer, matches);
        multipart_end_item(&reply);
    }
    return multipart_finish(&reply);
}

/* There are no meters, and no room for any. */
static enum refusal send_zeros(struct request *request, enum ofp_multipart_type type, size_t size)
{
    struct multipart_reply reply;

    write_zeros(multipart_start(&reply, request, type), size);
    return multipart_finish(&reply);
}

static enum refusal serve_meter_statistics(struct request *request)
{
    return send_zeros(request, OFPMP_METER, 0);
}

static enum refusal serve_meter_config(struct request *request)
{
    return send_zeros(request, OFPMP_METER_CONFIG, 0);
}

static enum refusal serve_meter_features(struct request *request)
{
    return send_zeros(request, OFPMP_METER_FEATURES, 16);
}

static const struct request_type types[] = {
    [OFPMP_DESC] = {serve_description, 0},
    [OFPMP_FLOW] = {flow_messages_serve_statistics, 40, true},
    [OFPMP_AGGREGATE] = {flow_messages_serve_aggregate, 40, true},
    [OFPMP_TABLE] = {serve_table_statistics, 0},
    [OFPMP_PORT_STATS] = {port_messages_serve_statistics, 8},
    [OFPMP_QUEUE] = {port_messages_serve_queue_statistics, 8},
    [OFPMP_GROUP] = {group_messages_serve_statistics, 8},
    [OFPMP_GROUP_DESC] = {group_messages_serve_description, 0},
    [OFPMP_GROUP_FEATURES] = {group_messages_serve_features, 0},
    [OFPMP_METER] = {serve_meter_statistics, 8},
    [OFPMP_METER_CONFIG] = {serve_meter_config, 8},
    [OFPMP_METER_FEATURES] = {serve_meter_features, 0},
    [OFPMP_TABLE_FEATURES] = {table_features_serve, 0, true},
    [OFPMP_PORT_DESC] = {port_messages_serve_description, 0},
};

enum refusal multipart_serve(struct request *request)
{
    uint16_t type = read_u16(&request->body);
    uint16_t flags = read_u16(&request->body);

    read_bytes(&request->body, 4);
    if (type == OFP_EXPERIMENTER)
        return REFUSED_REQUEST_BAD_EXPERIMENTER;
    if (type >= ARRAY_SIZE(types))
        return REFUSED_REQUEST_BAD_MULTIPART;
    /* Only table features can be asked for in parts. */
    if (flags & OFPMPF_MORE && type != OFPMP_TABLE_FEATURES)
        return REFUSED_REQUEST_MULTIPART_OVERFLOW;
    return request_serve_as(request, &types[type]);
}
