#include "openflow/server/packet_out_messages.h"

#include <stdlib.h>

#include "openflow/codec/codec_1_0.h"
#include "openflow/server/buffers.h"
#include "openflow/server/holding.h"

/* Many controllers say ANY for a frame of their own. */
static bool may_be_ingress(uint16_t port)
{
    return port <= PORT_MAX || port >= PORT_CONTROLLER;
}

void packet_out_messages_answer(struct switch_state *state, const uint8_t *frame, size_t size,
                                uint16_t in_port, struct action_list actions)
{
    state->n_packet_outs++;
    datapath_send(state->datapath, frame, size, &(struct flow_key){.in_port = htobe16(in_port)}, actions);
    if (state->holding)
        holding_note_packet_out(state->holding, frame, size, in_port, actions);
}

static enum openflow_error read_out(struct request *request, uint16_t *in_port, struct action_list *actions)
{
    bool is_1_0 = request->version == OFP_VERSION_1_0;
    struct reader *body = &request->body;
    bool port_is_valid = read_port(body, request->version, in_port) && may_be_ingress(*in_port);
    uint16_t actions_size = read_u16(body);
    struct reader actions_part;

    read_bytes(body, is_1_0 ? 0 : 6);
    actions_part = read_part(body, actions_size);
    if (body->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (!port_is_valid)
        return REFUSED_REQUEST_BAD_PORT;
    RETURN_IF_REFUSED(actions_read(&actions_part, request->version, request->actions, actions));
    return tables_resolve(request->tables, *actions);
}

enum openflow_error packet_out_messages_serve(struct request *request)
{
    struct switch_state *state = request->state;
    uint32_t buffer = read_u32(&request->body);
    struct packet_in *buffered = NULL;
    struct action_list actions;
    struct reader frame;
    uint16_t in_port;

    RETURN_IF_REFUSED(read_out(request, &in_port, &actions));
    frame = request->body;
    if (buffer != OFP_NO_BUFFER)
        RETURN_IF_REFUSED(buffers_check(state->buffers, buffer));
    else if (frame.left < ETH_HLEN)
        return REFUSED_REQUEST_BAD_PACKET;
    if (request->phase == PHASE_STAGING)
        return ACCEPTED;
    if (buffer != OFP_NO_BUFFER) {
        buffered = buffers_take(state->buffers, buffer);
        frame = (struct reader){buffered->frame, buffered->size};
    }
    packet_out_messages_answer(state, frame.at, frame.left, in_port, actions);
    free(buffered);
    return ACCEPTED;
}
