#include "protocols/etdp/etdp_frame.h"

#include <knit/util.h>

#include "protocols/etdp/etdp_key.h"
#include "protocols/etdp/etdp_record.h"

#define PROTOCOL 0x54
#define HEADER_SIZE 4
#define SERIAL_SIZE 6
#define STAMP_SIZE 37
#define ADDRESSING_SIZE 10 /* at the end of a stamp, on a shared segment */
#define POSITION_SIZE 35
#define ABILITIES_SIZE 6
#define INDICATOR 0x80 /* the association or pruning bit, in a PDU's last byte */

#define SIGNED_SIZE (ETH_HLEN + ETDP_MAX_OVERHEAD)
_Static_assert(HEADER_SIZE + 2 * ETDP_TLV_HEADER_SIZE + STAMP_SIZE + ADDRESSING_SIZE + ETDP_SIGNATURE_SIZE ==
                   ETDP_MAX_OVERHEAD,
               "the overhead is that of a signed frame on a shared segment");
_Static_assert(SIGNED_SIZE + ETDP_MAX_ROUTED_SIZE <= ETDP_MAX_FRAME_SIZE, "a routed message fits");
_Static_assert(SIGNED_SIZE + 2 * ETDP_TLV_HEADER_SIZE + POSITION_SIZE + ABILITIES_SIZE +
                       ETDP_MAX_RECORDS_SIZE <
                   ETDP_MAX_FRAME_SIZE,
               "records fit");

enum stamp_flag {
    WANTS_ANSWER = 0x80,
    IS_ANSWER = 0x40,
    IS_URGENT = 0x20,
};

enum position_flag {
    IS_ATTACHED = 0x80,
    IS_CHILD = 0x40,
    IS_PRUNED = 0x20,
    HAS_REPORTED = 0x10,
    RUNS_BFD = 0x08,
    DRAINS = 0x04,
};

static bool has_position(enum etdp_pdu pdu)
{
    return pdu < ETDP_CHALLENGE;
}

static uint8_t *append_stamp(uint8_t *at, const struct etdp_stamp *stamp)
{
    const struct etdp_addressing *addressing = &stamp->addressing;

    at = etdp_tlv_start(at, ETDP_TLV_STAMP, ETDP_SUBTYPE_PLAIN,
                        STAMP_SIZE + (addressing->from_port ? ADDRESSING_SIZE : 0));
    at = append_be(at, 1,
                   stamp->wants_answer * WANTS_ANSWER | stamp->is_answer * IS_ANSWER |
                       stamp->is_urgent * IS_URGENT);
    at = append_be(at, ETDP_ID_SIZE, stamp->node);
    at = append_be(at, ETDP_PORT_SIZE, stamp->port);
    at = append_be(at, 8, stamp->nonce);
    at = append_be(at, SERIAL_SIZE, stamp->serial);
    at = append_be(at, 8, stamp->peer_nonce);
    at = append_be(at, SERIAL_SIZE, stamp->heard);
    if (!addressing->from_port)
        return at;
    at = append_be(at, ETDP_PORT_SIZE, addressing->from_port);
    at = append_be(at, ETDP_ID_SIZE, addressing->to.node);
    return append_be(at, ETDP_PORT_SIZE, addressing->to.port);
}

static bool read_stamp(struct reader value, struct etdp_stamp *stamp)
{
    uint8_t flags = read_u8(&value);

    stamp->wants_answer = flags & WANTS_ANSWER;
    stamp->is_answer = flags & IS_ANSWER;
    stamp->is_urgent = flags & IS_URGENT;
    stamp->node = read_be(&value, ETDP_ID_SIZE);
    stamp->port = read_u16(&value);
    stamp->nonce = read_u64(&value);
    stamp->serial = read_be(&value, SERIAL_SIZE);
    stamp->peer_nonce = read_u64(&value);
    stamp->heard = read_be(&value, SERIAL_SIZE);
    if (value.left >= ADDRESSING_SIZE) {
        stamp->addressing.from_port = read_u16(&value);
        stamp->addressing.to.node = read_be(&value, ETDP_ID_SIZE);
        stamp->addressing.to.port = read_u16(&value);
    }
    return !value.overrun && stamp->port != 0 && stamp->nonce != 0;
}

static uint8_t *append_position(uint8_t *at, const struct etdp_position *position)
{
    at = etdp_tlv_start(at, ETDP_TLV_POSITION, ETDP_SUBTYPE_PLAIN, POSITION_SIZE);
    at = append_be(at, 1,
                   position->is_attached * IS_ATTACHED | position->is_child * IS_CHILD |
                       position->is_pruned * IS_PRUNED | position->has_reported * HAS_REPORTED |
                       position->runs_bfd * RUNS_BFD | position->drains * DRAINS);
    at = append_be(at, ETDP_ID_SIZE, position->tree.root);
    at = append_be(at, 4, position->tree.boot);
    at = append_be(at, 4, position->round);
    at = append_be(at, 4, position->period_ms);
    at = append_be(at, 8, position->rank);
    at = append_be(at, 8, position->wanted_rank);
    if (!position->mtu)
        return at;
    at = etdp_tlv_start(at, ETDP_TLV_ABILITIES, ETDP_SUBTYPE_PLAIN, ABILITIES_SIZE);
    at = append_be(at, 2, position->mtu);
    return append_be(at, 4, position->key_print);
}

static bool read_position(struct reader value, struct etdp_position *position)
{
    uint8_t flags = read_u8(&value);

    *position = (struct etdp_position){flags & IS_ATTACHED,  flags & IS_CHILD, flags & IS_PRUNED,
                                       flags & HAS_REPORTED, flags & RUNS_BFD, flags & DRAINS};
    position->tree.root = read_be(&value, ETDP_ID_SIZE);
    position->tree.boot = read_u32(&value);
    position->round = read_u32(&value);
    position->period_ms = read_u32(&value);
    position->rank = read_u64(&value);
    position->wanted_rank = read_u64(&value);
    if (value.overrun || position->rank < ETDP_MIN_RANK || position->rank > ETDP_MAX_RANK ||
        position->wanted_rank > ETDP_MAX_RANK)
        return false;
    return position->is_attached
               ? position->period_ms >= ETDP_MIN_PERIOD_MS && position->period_ms <= ETDP_MAX_PERIOD_MS
               : !position->is_child;
}

static void read_abilities(struct reader *value, struct etdp_position *position)
{
    position->mtu = read_u16(value);
    position->key_print = read_u32(value);
}

static uint8_t *append_node_and_port(uint8_t *at, uint64_t node, uint16_t port)
{
    at = etdp_tlv_append(at, ETDP_TLV_NODE_ID, ETDP_ID_SIZE, node);
    return etdp_tlv_append(at, ETDP_TLV_NODE_PORT, ETDP_PORT_SIZE, port);
}

static uint8_t *append_payload(uint8_t *at, const struct etdp_frame *frame)
{
    const struct etdp_position *position = &frame->position;

    if (frame->pdu == ETDP_TOPO_REQUEST)
        at = append_be(at, ETDP_ID_SIZE, position->tree.root);
    at = append_stamp(at, &frame->stamp);
    if (has_position(frame->pdu))
        at = append_position(at, position);
    at = append_bytes(at, frame->body.at, frame->body.left);
    switch (frame->pdu) {
    case ETDP_ECHO_REPLY:
        at = append_node_and_port(at, frame->stamp.node, frame->stamp.port);
        return append_be(at, 1, position->is_child ? INDICATOR : 0);
    case ETDP_TOPO_REPLY:
        return append_be(at, 1, position->is_pruned ? INDICATOR : 0);
    case ETDP_TOPO_UPDATE:
        return frame->failure.port ? append_node_and_port(at, frame->failure.node, frame->failure.port) : at;
    default:
        return at;
    }
}

size_t etdp_frame_encode(const struct etdp_frame *frame, const struct etdp_wire *wire, uint64_t source_mac,
                         uint8_t bytes[ETDP_MAX_FRAME_SIZE])
{
    uint8_t *header = bytes + ETH_HLEN;
    uint8_t *end = append_payload(header + HEADER_SIZE, frame);
    size_t length = end - header;
    struct etdp_key *key = frame->has_previous_key ? wire->previous_key : wire->key;

    append_be(append_be(append_be(bytes, ETH_ALEN, ETDP_GROUP_MAC), ETH_ALEN, source_mac), 2,
              wire->ethertype);
    store_be32(header, PROTOCOL << 24 | frame->pdu << 16 | length);
    if (key) {
        end = etdp_tlv_start(end, ETDP_TLV_SIGNATURE, ETDP_SUBTYPE_PLAIN, ETDP_SIGNATURE_SIZE);
        etdp_key_sign(key, header, length, end);
        end += ETDP_SIGNATURE_SIZE;
    }
    while (end < bytes + ETH_ZLEN)
        *end++ = 0;
    return end - bytes;
}

/* A node without a key refuses signed frames too, since their senders would refuse its answers. */
static bool is_authentic(struct etdp_key *key, const uint8_t *header, size_t length, struct reader trailer)
{
    struct etdp_tlv tlv = etdp_tlv_read(&trailer);
    const uint8_t *signature = read_bytes(&tlv.value, ETDP_SIGNATURE_SIZE);

    if (tlv.type != ETDP_TLV_SIGNATURE || !signature)
        return !key;
    return key && etdp_key_verifies(key, header, length, signature);
}

static bool read_records(struct reader records, struct etdp_frame *frame)
{
    struct etdp_record record;

    frame->body = records;
    while (records.left > 0) {
        if (!etdp_record_read(&records, &record))
            return false;
    }
    return true;
}

/* What follows the stamp. */
static bool read_tlvs(struct reader payload, struct etdp_frame *frame)
{
    bool takes_records = frame->pdu == ETDP_TOPO_REPLY || frame->pdu == ETDP_REPLY_UPDATE;
    bool is_complete = !has_position(frame->pdu);

    while (payload.left > 0) {
        struct etdp_tlv tlv;

        if (takes_records && *payload.at == ETDP_TLV_NODE_ID)
            return is_complete && read_records(payload, frame);
        tlv = etdp_tlv_read(&payload);
        if (tlv.type == ETDP_TLV_POSITION)
            is_complete = read_position(tlv.value, &frame->position);
        else if (tlv.type == ETDP_TLV_ABILITIES)
            read_abilities(&tlv.value, &frame->position);
        else if (tlv.type == ETDP_TLV_NODE_ID && frame->pdu == ETDP_TOPO_UPDATE)
            frame->failure.node = read_be(&tlv.value, ETDP_ID_SIZE);
        else if (tlv.type == ETDP_TLV_NODE_PORT && frame->pdu == ETDP_TOPO_UPDATE)
            frame->failure.port = read_u16(&tlv.value);
        if (payload.overrun || tlv.value.overrun)
            return false;
    }
    return is_complete;
}

static bool read_payload(struct reader payload, struct etdp_frame *frame)
{
    struct etdp_tlv stamp;

    /* The paper's fixed fields repeat what the position says. */
    if (frame->pdu == ETDP_TOPO_REQUEST)
        read_bytes(&payload, ETDP_ID_SIZE);
    if (frame->pdu == ETDP_ECHO_REPLY || frame->pdu == ETDP_TOPO_REPLY)
        payload = read_part(&payload, payload.left - 1);
    stamp = etdp_tlv_read(&payload);
    if (payload.overrun || stamp.type != ETDP_TLV_STAMP || !read_stamp(stamp.value, &frame->stamp))
        return false;
    if (frame->pdu < ETDP_ROUTED_MESSAGE)
        return read_tlvs(payload, frame);
    frame->body = payload;
    return true;
}

enum etdp_verdict etdp_frame_decode(const uint8_t *bytes, size_t size, const struct etdp_wire *wire,
                                    struct etdp_frame *frame)
{
    struct reader reader = {bytes, size};
    struct reader payload;
    uint8_t protocol;

    read_bytes(&reader, ETH_HLEN);
    protocol = read_u8(&reader);
    *frame = (struct etdp_frame){.pdu = read_u8(&reader)};
    payload = read_part(&reader, (size_t)read_u16(&reader) - HEADER_SIZE);
    if (reader.overrun || size > ETDP_MAX_FRAME_SIZE || protocol != PROTOCOL ||
        frame->pdu < ETDP_TOPO_REQUEST || frame->pdu >= ETDP_PDU_LIMIT)
        return ETDP_MALFORMED;
    frame->has_previous_key = !is_authentic(wire->key, bytes + ETH_HLEN, HEADER_SIZE + payload.left, reader);
    if (frame->has_previous_key &&
        !(wire->has_previous_key &&
          is_authentic(wire->previous_key, bytes + ETH_HLEN, HEADER_SIZE + payload.left, reader)))
        return ETDP_UNAUTHENTIC;
    return read_payload(payload, frame) ? ETDP_SOUND : ETDP_MALFORMED;
}

const char *etdp_frame_pdu_name(enum etdp_pdu pdu)
{
    static const char *const names[] = {"topoRequest", "echoReply", "topoReply", "topoUpdate",
                                        "replyUpdate", "ack",       "challenge", "parcel",
                                        "fragment",    "probe",     "rollCall"};

    return names[pdu - ETDP_TOPO_REQUEST];
}
