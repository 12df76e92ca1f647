#include "openflow/server/packet_in_messages.h"

#include <stdlib.h>

#include "openflow/codec/match_codec.h"
#include "openflow/server/buffers.h"
#include "openflow/server/packet_in_backlog.h"

/* What the frame itself cannot tell; zeros are left out (OpenFlow 1.3.5, 7.4.1). */
static void write_context(struct writer *writer, const struct packet_in *packet_in)
{
    struct match match = {0};

    match.value.in_port = htobe16(packet_in_port_of(packet_in));
    match.mask.in_port = UINT16_MAX;
    match.value.metadata = packet_in->context.metadata;
    match.mask.metadata = packet_in->context.metadata ? UINT64_MAX : 0;
    match.value.tunnel_id = packet_in->context.tunnel_id;
    match.mask.tunnel_id = packet_in->context.tunnel_id ? UINT64_MAX : 0;
    match_write(writer, &match);
}

static uint8_t reason_in(uint8_t version, enum packet_in_reason reason)
{
    if (reason == PACKET_IN_UNMATCHED)
        return OFPR_NO_MATCH;
    if (version == OFP_VERSION_1_0)
        return OFPR_ACTION; /* a table-miss entry is a flow like any other there */
    return version == OFP_VERSION_1_3 && reason > PACKET_IN_INVALID_TTL ? OFPR_ACTION : reason;
}

static void write_in(struct writer *writer, const struct packet_in *packet_in, uint32_t buffer)
{
    size_t size = buffer == OFP_NO_BUFFER ? packet_in->size : MIN(packet_in->size, packet_in->max_length);

    write_u32(writer, buffer);
    write_u16(writer, MIN(packet_in->size, UINT16_MAX));
    if (writer->version == OFP_VERSION_1_0) {
        write_port(writer, packet_in_port_of(packet_in));
        write_u8(writer, reason_in(writer->version, packet_in->reason));
        write_zeros(writer, 1);
    } else {
        write_u8(writer, reason_in(writer->version, packet_in->reason));
        write_u8(writer, packet_in->table);
        write_u64(writer, packet_in->cookie);
        write_context(writer, packet_in);
        write_zeros(writer, 2);
    }
    write_bytes(writer, packet_in->frame, MIN(size, OFP_MAX_MESSAGE_SIZE - writer->size));
}

bool packet_in_messages_deliver(struct switch_state *state, struct packet_in *packet_in)
{
    uint32_t buffer = OFP_NO_BUFFER;
    struct connection *connection;
    bool is_delivered = false;

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (connection->controller_id != packet_in->controller_id ||
            !connection_wants(connection, NOTICE_PACKET_IN, packet_in->reason) ||
            !packet_in_backlog_admits(connection, packet_in->item.share, packet_in->size))
            continue;
        if (!is_delivered && packet_in->max_length != OUTPUT_WHOLE_FRAME)
            buffer = buffers_store(state->buffers, packet_in, clock_now_ns());
        write_header(&state->notice, connection->version, OFPT_PACKET_IN, 0);
        write_in(&state->notice, packet_in, buffer);
        packet_in_backlog_send(connection, packet_in->item.share, &state->notice);
        is_delivered = true;
    }
    if (is_delivered)
        state->n_packet_ins++;
    else
        count_add(&datapath_control_pipeline(state->datapath)->drops[DROP_NO_CONTROLLER], 1);
    if (buffer == OFP_NO_BUFFER)
        free(packet_in);
    return is_delivered;
}
