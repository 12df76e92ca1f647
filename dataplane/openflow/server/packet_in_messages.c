#include "openflow/server/packet_in_messages.h"

#include <stdlib.h>

#include "lib/log.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/buffers.h"
#include "openflow/server/packet_in2.h"
#include "openflow/server/packet_in_backlog.h"

/* NXT_PACKET_IN2 needs room for the full length once its frame is cut short, and pads the frame. */
#define CUTTING_MARGIN ((size_t)2 * OFP_ALIGNMENT)

_Static_assert(ACTION_MAX_DATA_SIZE <= OFP_MAX_MESSAGE_SIZE / 2,
               "userdata leaves room for a part of the frame");

static uint8_t reason_in(uint8_t version, const struct packet_in *packet_in)
{
    if (packet_in->reason == PACKET_IN_UNMATCHED)
        return OFPR_NO_MATCH;
    if (version == OFP_VERSION_1_0 && packet_in->reason == PACKET_IN_TABLE_MISS &&
        !packet_in->is_reason_given)
        return OFPR_ACTION; /* a table-miss entry is a flow like any other there */
    return version < OFP_VERSION_1_4 && packet_in->reason > PACKET_IN_INVALID_TTL ? OFPR_ACTION
                                                                                  : packet_in->reason;
}

/* What the frame itself cannot tell (OpenFlow 1.3.5, 7.4.1). */
static void write_context(struct writer *writer, const struct packet_in *packet_in)
{
    size_t start = write_tlv_start(writer, OFPMT_OXM);

    match_write_context(writer, &packet_in->context);
    write_tlv_end(writer, start);
}

static void write_context_nxm(struct writer *writer, const struct packet_in *packet_in)
{
    const uint8_t version = writer->version;
    const size_t length_at = writer->size;
    size_t start;

    write_zeros(writer, 8);
    start = writer->size;
    writer->version = OFP_VERSION_1_0; /* which stands for NXM */
    match_write_context(writer, &packet_in->context);
    writer->version = version;
    store_be16(writer->bytes + length_at, writer->size - start);
    write_padding(writer, start);
}

/* The standard message or NXT_PACKET_IN, with as much of the first `size` bytes of the frame as fits. */
static void write_in(struct writer *writer, const struct connection *connection,
                     const struct packet_in *packet_in, uint32_t buffer, size_t size)
{
    bool is_nicira = connection->packet_in_format == NXPIF_NXT_PACKET_IN;

    if (is_nicira)
        write_experimenter_header(writer, connection->version, NX_EXPERIMENTER_ID, NXT_PACKET_IN, 0);
    else
        write_header(writer, connection->version, OFPT_PACKET_IN, 0);
    write_u32(writer, buffer);
    write_u16(writer, MIN(packet_in->size, UINT16_MAX));
    if (writer->version == OFP_VERSION_1_0 && !is_nicira) {
        write_port(writer, packet_in_port_of(packet_in));
        write_u8(writer, reason_in(writer->version, packet_in));
        write_zeros(writer, 1);
    } else {
        write_u8(writer, reason_in(writer->version, packet_in));
        write_u8(writer, packet_in->table);
        write_u64(writer, packet_in->cookie);
        (is_nicira ? write_context_nxm : write_context)(writer, packet_in);
        write_zeros(writer, 2);
    }
    write_bytes(writer, packet_in->frame, MIN(size, OFP_MAX_MESSAGE_SIZE - writer->size));
}

/* False if the packet is paused and does not fit, for a part of it could not be resumed. */
static bool write_in2(struct writer *writer, const struct connection *connection,
                      const struct packet_in *packet_in, uint32_t buffer, size_t size)
{
    struct packet_in2_details details = {connection->state->datapath->id, buffer, size,
                                         reason_in(connection->version, packet_in)};

    packet_in2_write(writer, connection->version, packet_in, details);
    if (writer->size <= OFP_MAX_MESSAGE_SIZE)
        return true;
    if (packet_in->is_paused) {
        LOG_WARNING("%s: dropped a paused packet, since its message would be %zu bytes long",
                    connection->target->text, writer->size);
        return false;
    }
    details.size -= writer->size - OFP_MAX_MESSAGE_SIZE + CUTTING_MARGIN;
    packet_in2_write(writer, connection->version, packet_in, details);
    return true;
}

static bool send_in(struct connection *connection, const struct packet_in *packet_in, uint32_t buffer)
{
    size_t size = buffer == OFP_NO_BUFFER ? packet_in->size : MIN(packet_in->size, packet_in->max_length);
    struct writer *notice = &connection->state->notice;

    if (connection->packet_in_format != NXPIF_NXT_PACKET_IN2)
        write_in(notice, connection, packet_in, buffer, size);
    else if (!write_in2(notice, connection, packet_in, buffer, size))
        return false;
    packet_in_backlog_send(connection, packet_in->item.share, notice);
    return true;
}

bool packet_in_messages_deliver(struct switch_state *state, struct packet_in *packet_in)
{
    uint32_t buffer = OFP_NO_BUFFER;
    struct connection *connection;
    bool is_delivered = false;

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (connection->controller_id != packet_in->controller_id ||
            !connection_wants(connection, NOTICE_PACKET_IN, packet_in->reason) ||
            !packet_in_backlog_admits(connection, packet_in->item.share,
                                      packet_in->size + packet_in->userdata_size))
            continue;
        if (!is_delivered && packet_in->max_length != OUTPUT_WHOLE_FRAME && !packet_in->is_paused)
            buffer = buffers_store(state->buffers, packet_in, clock_now_ns());
        is_delivered |= send_in(connection, packet_in, buffer);
    }
    if (is_delivered)
        state->n_packet_ins++;
    else
        count_add(&datapath_control_pipeline(state->datapath)->drops[DROP_NO_CONTROLLER], 1);
    if (buffer == OFP_NO_BUFFER)
        free(packet_in);
    return is_delivered;
}
