#include "openflow/packet_messages.h"

#include "openflow/match_codec.h"
#include "pipeline/frame.h"

/* Many controllers say ANY for a frame of their own. */
static bool may_be_ingress(uint16_t port)
{
    return port <= PORT_MAX || port >= PORT_CONTROLLER;
}

enum refusal packet_messages_serve_out(struct request *request)
{
    struct pipeline *pipeline = datapath_control_pipeline(request->datapath);
    struct reader *body = &request->body;
    uint32_t buffer = read_u32(body);
    uint16_t in_port;
    bool port_is_valid = wire_port_to_number(read_u32(body), &in_port) && may_be_ingress(in_port);
    uint16_t actions_size = read_u16(body);
    struct action_list actions;
    struct reader actions_part;
    struct rte_mbuf *frame;

    read_bytes(body, 6);
    actions_part = read_part(body, actions_size);
    if (body->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (!port_is_valid)
        return REFUSED_REQUEST_BAD_PORT;
    RETURN_IF_REFUSED(actions_read(&actions_part, &request->shared->actions, &actions));
    RETURN_IF_REFUSED(group_table_resolve(&request->tables->groups, actions));
    if (buffer != OFP_NO_BUFFER)
        return REFUSED_REQUEST_BUFFER_UNKNOWN;
    if (body->left < ETH_HLEN)
        return REFUSED_REQUEST_BAD_PACKET;
    frame = frame_create(request->datapath->fabric.pool, body->at, body->left);
    if (frame)
        pipeline_packet_out(pipeline, frame, in_port, actions);
    else
        count_add(&pipeline->drops[DROP_NO_BUFFER], 1);
    return ACCEPTED;
}

/* What the frame itself cannot tell; zeros are left out (OpenFlow 1.3.5, 7.4.1). */
static void write_context(struct writer *writer, const struct packet_in *packet_in)
{
    struct match match = {0};

    match.value.in_port = htobe16(packet_in->in_port);
    match.mask.in_port = UINT16_MAX;
    match.value.metadata = packet_in->metadata;
    match.mask.metadata = packet_in->metadata ? UINT64_MAX : 0;
    match.value.tunnel_id = packet_in->tunnel_id;
    match.mask.tunnel_id = packet_in->tunnel_id ? UINT64_MAX : 0;
    match_write(writer, &match);
}

void packet_messages_write_in(struct writer *writer, const struct packet_in *packet_in)
{
    unsigned size = packet_in->frame->pkt_len;

    write_header(writer, OFPT_PACKET_IN, 0);
    write_u32(writer, OFP_NO_BUFFER);
    write_u16(writer, MIN(size, UINT16_MAX));
    write_u8(writer, packet_in->is_table_miss ? OFPR_NO_MATCH : OFPR_ACTION);
    write_u8(writer, packet_in->table);
    write_u64(writer, packet_in->cookie);
    write_context(writer, packet_in);
    write_zeros(writer, 2);
    size = MIN(size, OFP_MAX_MESSAGE_SIZE - writer->size);
    frame_read(packet_in->frame, 0, size, write_zeros(writer, size));
}
