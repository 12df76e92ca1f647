#include "openflow/server/async_messages.h"

#define BIT(reason) (1U << (reason))

/* Reasons that OpenFlow 1.3 does not tell from OFPR_ACTION, and from OFPRR_DELETE. */
#define LIKE_ACTION (BIT(PACKET_IN_ACTION_SET) | BIT(PACKET_IN_GROUP) | BIT(PACKET_IN_PACKET_OUT))
#define LIKE_DELETE (BIT(REMOVED_WITH_METER) | BIT(REMOVED_BY_EVICTION))

#define KINDS_IN_1_3 NOTICE_ROLE_STATUS
#define KINDS_IN_1_5 \
    (NOTICE_KINDS + 2) /* the switch never sends flow statistics or controller status unasked */

static const uint32_t all_reasons[NOTICE_KINDS] = {
    [NOTICE_PACKET_IN] = BIT(PACKET_IN_PACKET_OUT + 1) - 1,
    [NOTICE_PORT_STATUS] = BIT(PORT_CHANGED + 1) - 1,
    [NOTICE_FLOW_REMOVED] = BIT(REMOVED_BY_EVICTION + 1) - 1,
    [NOTICE_ROLE_STATUS] = BIT(3) - 1, /* only the first ever occurs */
    [NOTICE_TABLE_STATUS] = BIT(OFPTR_VACANCY_DOWN) | BIT(OFPTR_VACANCY_UP),
    [NOTICE_REQUEST_FORWARD] = BIT(OFPRFR_GROUP_MOD) | BIT(OFPRFR_METER_MOD),
};

static const struct {
    uint32_t reason;
    uint32_t stands_for;
} merged_in_1_3[KINDS_IN_1_3] = {
    [NOTICE_PACKET_IN] = {BIT(PACKET_IN_APPLY_ACTION), LIKE_ACTION},
    [NOTICE_FLOW_REMOVED] = {BIT(REMOVED_BY_REQUEST), LIKE_DELETE},
};

void async_messages_set_defaults(struct connection *connection)
{
    uint32_t(*masks)[2] = connection->notice_masks;

    masks[NOTICE_PACKET_IN][true] = all_reasons[NOTICE_PACKET_IN] & ~BIT(PACKET_IN_INVALID_TTL);
    masks[NOTICE_PORT_STATUS][true] = masks[NOTICE_PORT_STATUS][false] = all_reasons[NOTICE_PORT_STATUS];
    masks[NOTICE_FLOW_REMOVED][true] = all_reasons[NOTICE_FLOW_REMOVED];
    if (connection->version == OFP_VERSION_1_0)
        masks[NOTICE_PACKET_IN][true] |= BIT(PACKET_IN_UNMATCHED);
    if (connection->version >= OFP_VERSION_1_4) {
        masks[NOTICE_ROLE_STATUS][true] = masks[NOTICE_ROLE_STATUS][false] = all_reasons[NOTICE_ROLE_STATUS];
        masks[NOTICE_TABLE_STATUS][true] = all_reasons[NOTICE_TABLE_STATUS];
    }
}

enum openflow_error async_messages_serve_get(struct request *request)
{
    struct writer *reply = request_start_reply(request, OFPT_GET_ASYNC_REPLY);
    uint32_t(*masks)[2] = request->connection->notice_masks;

    for (unsigned kind = 0; request->version == OFP_VERSION_1_3 && kind < KINDS_IN_1_3; kind++) {
        write_u32(reply, masks[kind][true] & ~merged_in_1_3[kind].stands_for);
        write_u32(reply, masks[kind][false] & ~merged_in_1_3[kind].stands_for);
    }
    for (unsigned type = 0; request->version >= OFP_VERSION_1_4 && type < 2 * NOTICE_KINDS; type++) {
        size_t start = write_tlv_start(reply, type);

        write_u32(reply, masks[type / 2][type % 2]);
        write_tlv_end(reply, start);
    }
    return request_send_reply(request);
}

/* From the reasons that the version has to the switch's own. */
static uint32_t widen(uint32_t mask, uint8_t version, enum notice_kind kind)
{
    if (version >= OFP_VERSION_1_4 || kind >= KINDS_IN_1_3)
        return mask;
    mask &= ~merged_in_1_3[kind].stands_for;
    if (mask & merged_in_1_3[kind].reason)
        mask |= merged_in_1_3[kind].stands_for;
    if (version == OFP_VERSION_1_0 && kind == NOTICE_PACKET_IN && mask & BIT(PACKET_IN_TABLE_MISS))
        mask |= BIT(PACKET_IN_UNMATCHED);
    if (version == OFP_VERSION_1_0 && kind == NOTICE_FLOW_REMOVED && mask & BIT(REMOVED_BY_REQUEST))
        mask |= BIT(REMOVED_WITH_GROUP);
    return mask;
}

/* OpenFlow 1.3 has no error for an unknown bit, and controllers set them all. */
enum openflow_error async_messages_serve_set(struct request *request)
{
    uint32_t(*masks)[2] = request->connection->notice_masks;

    for (unsigned kind = 0; kind < KINDS_IN_1_3; kind++) {
        masks[kind][true] = widen(read_u32(&request->body) & all_reasons[kind], request->version, kind);
        masks[kind][false] = widen(read_u32(&request->body) & all_reasons[kind], request->version, kind);
    }
    connection_note_wishes(request->state);
    return ACCEPTED;
}

static enum openflow_error read_mask(struct reader *body, uint8_t version, uint32_t (*masks)[2])
{
    struct reader property;
    uint32_t mask;
    uint16_t type;

    RETURN_IF_REFUSED(read_property(body, &type, &property));
    if (type / 2 >= (version >= OFP_VERSION_1_5 ? KINDS_IN_1_5 : NOTICE_KINDS))
        return REFUSED_PROPERTY_BAD_TYPE;
    mask = read_u32(&property);
    if (!reader_is_finished(&property))
        return REFUSED_PROPERTY_BAD_LENGTH;
    if (type / 2 >= (version >= OFP_VERSION_1_4 ? NOTICE_KINDS : KINDS_IN_1_3))
        return mask ? REFUSED_ASYNC_UNSUPPORTED : ACCEPTED;
    if (mask & ~all_reasons[type / 2])
        return REFUSED_ASYNC_INVALID;
    masks[type / 2][type % 2] = widen(mask, version, type / 2);
    return ACCEPTED;
}

enum openflow_error async_messages_serve_set_properties(struct request *request)
{
    uint32_t masks[NOTICE_KINDS][2];

    memcpy(masks, request->connection->notice_masks, sizeof masks);
    while (request->body.left > 0)
        RETURN_IF_REFUSED(read_mask(&request->body, request->version, masks));
    memcpy(request->connection->notice_masks, masks, sizeof masks);
    connection_note_wishes(request->state);
    return ACCEPTED;
}
