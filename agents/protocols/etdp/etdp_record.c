#include "protocols/etdp/etdp_record.h"

#include <knit/util.h>

#define RECORD_SIZE 37
#define MAX_LINK_SIZE 32
#define LINK_FLAGS_SIZE 3
#define DELAY_SIZE 4

enum delay_unit {
    SECONDS = 1,
    MILLISECONDS,
    MICROSECONDS,
};

static uint8_t *append_link(uint8_t *at, const struct etdp_reported_link *link)
{
    at = etdp_tlv_append(at, ETDP_TLV_NODE_PORT, ETDP_PORT_SIZE, link->port);
    at = etdp_tlv_append(at, ETDP_TLV_NEIGHBOUR_ID, ETDP_ID_SIZE, link->neighbour);
    at = etdp_tlv_append(at, ETDP_TLV_NEIGHBOUR_PORT, ETDP_PORT_SIZE, link->neighbour_port);
    at = etdp_tlv_start(at, ETDP_TLV_LINK_DELAY, MICROSECONDS, DELAY_SIZE);
    at = append_be(at, DELAY_SIZE, link->delay_us);
    if (!link->flags)
        return at;
    at = etdp_tlv_start(at, ETDP_TLV_LINK_FLAGS, ETDP_SUBTYPE_PLAIN, LINK_FLAGS_SIZE);
    return append_be(append_be(at, 1, link->flags), ETDP_PORT_SIZE, link->real_port);
}

static uint8_t *append_summary(uint8_t *bytes, const struct etdp_record_writer *writer)
{
    const struct etdp_summary *summary = writer->summary;
    uint8_t *at = etdp_tlv_append(bytes, ETDP_TLV_NODE_ID, ETDP_ID_SIZE, summary->id);

    at = etdp_tlv_start(at, ETDP_TLV_RECORD, ETDP_SUBTYPE_PLAIN, RECORD_SIZE);
    at = append_be(at, 1, summary->kind);
    at = append_be(at, 4, summary->boot);
    at = append_be(at, 4, summary->version);
    at = append_be(at, 1, writer->part);
    at = append_be(at, 1, writer->n_parts);
    at = append_be(at, ETDP_ID_SIZE, summary->tree.root);
    at = append_be(at, 4, summary->tree.boot);
    at = append_be(at, 4, summary->period_ms);
    at = append_be(at, ETDP_PORT_SIZE, summary->parent_port);
    at = append_be(at, ETDP_PORT_SIZE, summary->failed_port);
    at = append_be(at, 8, summary->dpid);
    return summary->flags ? etdp_tlv_append(at, ETDP_TLV_NODE_FLAGS, 1, summary->flags) : at;
}

static size_t write_part(struct etdp_record_writer *writer, uint8_t bytes[ETDP_MAX_PART_SIZE])
{
    const uint8_t *end = bytes + ETDP_MAX_PART_SIZE;
    uint8_t *at = append_summary(bytes, writer);

    for (unsigned n = 0; writer->n_links > 0 && n < ETDP_LINKS_PER_PART && end - at >= MAX_LINK_SIZE; n++) {
        at = append_link(at, writer->links++);
        writer->n_links--;
    }
    while (writer->n_links == 0 && writer->details.left > 0) {
        struct reader rest = writer->details;

        etdp_tlv_read(&rest);
        if (rest.at - writer->details.at > end - at)
            break;
        at = append_bytes(at, writer->details.at, rest.at - writer->details.at);
        writer->details = rest;
    }
    writer->part++;
    return at - bytes;
}

size_t etdp_record_write(struct etdp_record_writer *writer, uint8_t bytes[ETDP_MAX_PART_SIZE])
{
    if (writer->n_parts == 0) {
        struct etdp_record_writer trial = *writer;

        do
            write_part(&trial, bytes);
        while ((trial.n_links > 0 || trial.details.left > 0) && trial.part < ETDP_MAX_PARTS);
        writer->n_parts = trial.part;
    }
    return writer->part < writer->n_parts ? write_part(writer, bytes) : 0;
}

static bool read_summary(struct reader value, struct etdp_record *record)
{
    struct etdp_summary *summary = &record->summary;

    summary->kind = read_u8(&value);
    summary->boot = read_u32(&value);
    summary->version = read_u32(&value);
    record->part = read_u8(&value);
    record->n_parts = read_u8(&value);
    summary->tree.root = read_be(&value, ETDP_ID_SIZE);
    summary->tree.boot = read_u32(&value);
    summary->period_ms = read_u32(&value);
    summary->parent_port = read_u16(&value);
    summary->failed_port = read_u16(&value);
    summary->dpid = read_u64(&value);
    return !value.overrun && record->part < record->n_parts && record->n_parts <= ETDP_MAX_PARTS &&
           summary->period_ms >= ETDP_MIN_PERIOD_MS && summary->period_ms <= ETDP_MAX_PERIOD_MS;
}

static bool read_delay(struct etdp_tlv tlv, uint32_t *delay_us)
{
    static const uint32_t scales[] = {[SECONDS] = 1000000, [MILLISECONDS] = 1000, [MICROSECONDS] = 1};
    uint64_t scaled;

    if (tlv.subtype < SECONDS || tlv.subtype > MICROSECONDS || tlv.value.left == 0 ||
        tlv.value.left > DELAY_SIZE)
        return false;
    scaled = load_be(tlv.value.at, tlv.value.left) * scales[tlv.subtype];
    *delay_us = MIN(scaled, UINT32_MAX);
    return true;
}

/* A port's TLV starts a link, and the others add to it. */
static bool read_link_tlv(struct etdp_tlv tlv, struct etdp_record *record)
{
    struct etdp_reported_link *link;

    if (tlv.type == ETDP_TLV_NODE_PORT) {
        if (record->n_links == ETDP_LINKS_PER_PART)
            return false;
        link = &record->links[record->n_links++];
        *link = (struct etdp_reported_link){.port = read_u16(&tlv.value)};
        return link->port != 0;
    }
    if (record->n_links == 0)
        return false;
    link = &record->links[record->n_links - 1];
    if (tlv.type == ETDP_TLV_LINK_DELAY)
        return read_delay(tlv, &link->delay_us);
    if (tlv.type == ETDP_TLV_NEIGHBOUR_ID) {
        link->neighbour = read_be(&tlv.value, ETDP_ID_SIZE);
    } else if (tlv.type == ETDP_TLV_NEIGHBOUR_PORT) {
        link->neighbour_port = read_u16(&tlv.value);
    } else {
        link->flags = read_u8(&tlv.value);
        link->real_port = read_u16(&tlv.value);
    }
    return !tlv.value.overrun;
}

bool etdp_record_read(struct reader *records, struct etdp_record *record)
{
    size_t left_before = records->left;
    struct etdp_tlv tlv = etdp_tlv_read(records);
    bool has_summary = false;
    bool good;

    record->summary.id = read_be(&tlv.value, ETDP_ID_SIZE);
    record->n_links = 0;
    record->details_size = 0;
    record->summary.flags = 0;
    good = tlv.type == ETDP_TLV_NODE_ID && !tlv.value.overrun;
    while (good && records->left > 0 && *records->at != ETDP_TLV_NODE_ID) {
        const uint8_t *start = records->at;

        tlv = etdp_tlv_read(records);
        if (records->overrun || left_before - records->left > ETDP_MAX_PART_SIZE)
            return false;
        if (tlv.type >= ETDP_TLV_NODE_NAME)
            record->details_size =
                append_bytes(record->details + record->details_size, start, records->at - start) -
                record->details;
        else if (tlv.type == ETDP_TLV_NODE_FLAGS)
            record->summary.flags = read_u8(&tlv.value);
        else if (tlv.type == ETDP_TLV_RECORD)
            good = has_summary = read_summary(tlv.value, record);
        else if ((tlv.type >= ETDP_TLV_NODE_PORT && tlv.type <= ETDP_TLV_LINK_DELAY) ||
                 tlv.type == ETDP_TLV_LINK_FLAGS)
            good = read_link_tlv(tlv, record);
    }
    return good && has_summary;
}

const char *etdp_record_kind_name(uint8_t kind)
{
    static const char *const names[] = {"unknown", "root", "switch", "agent"};

    return names[kind < ARRAY_SIZE(names) ? kind : 0];
}
