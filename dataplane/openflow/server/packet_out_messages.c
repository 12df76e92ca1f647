#include "openflow/server/packet_out_messages.h"

#include <stdlib.h>

#include "openflow/codec/match_codec.h"
#include "openflow/server/buffers.h"
#include "openflow/server/holding.h"
#include "openflow/server/packet_in2.h"
#include "tables/action_check.h"

#define MATCH_HEADER_SIZE 4

/* Many controllers say ANY for a frame of their own. */
static bool may_be_ingress(uint16_t port)
{
    return port <= PORT_MAX || port >= PORT_CONTROLLER;
}

void packet_out_messages_answer(struct switch_state *state, const uint8_t *frame, size_t size,
                                const struct flow_key *context, struct action_list actions)
{
    state->n_packet_outs++;
    datapath_send(state->datapath, frame, size, context, actions);
    if (state->holding)
        holding_note_packet_out(state->holding, frame, size, be16toh(context->in_port), actions);
}

static enum openflow_error resolve(const struct request *request, struct action_list actions)
{
    if (action_list_has(actions, ACTION_CONJUNCTION))
        return REFUSED_ACTION_BAD_CONJUNCTION;
    return tables_resolve(request->tables, actions);
}

static enum openflow_error read_head(struct request *request, struct flow_key *context,
                                     uint16_t *actions_size)
{
    uint16_t port;
    bool port_is_valid = read_port(&request->body, request->version, &port) && may_be_ingress(port);

    context->in_port = htobe16(port);
    *actions_size = read_u16(&request->body);
    read_bytes(&request->body, request->version == OFP_VERSION_1_0 ? 0 : 6);
    return port_is_valid ? ACCEPTED : REFUSED_REQUEST_BAD_PORT;
}

/* OpenFlow 1.5.1, 7.3.6: a match holds the ingress port, and any other pipeline fields. */
static enum openflow_error read_head_1_5(struct request *request, struct flow_key *context,
                                         uint16_t *actions_size)
{
    struct reader *body = &request->body;
    struct reader entries;
    uint16_t length;

    *actions_size = read_u16(body);
    read_bytes(body, 2);
    if (read_u16(body) != OFPMT_OXM)
        return REFUSED_MATCH_BAD_TYPE;
    length = read_u16(body);
    entries = read_part(body, (size_t)length - MATCH_HEADER_SIZE);
    read_bytes(body, roundup(length, OFP_ALIGNMENT) - length);
    if (body->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    RETURN_IF_REFUSED(match_read_context(entries, context));
    return context->in_port && may_be_ingress(be16toh(context->in_port)) ? ACCEPTED
                                                                         : REFUSED_REQUEST_BAD_PORT;
}

static enum openflow_error read_out(struct request *request, struct flow_key *context,
                                    struct action_list *actions)
{
    struct reader actions_part;
    uint16_t actions_size;

    RETURN_IF_REFUSED(
        (request->version >= OFP_VERSION_1_5 ? read_head_1_5 : read_head)(request, context, &actions_size));
    actions_part = read_part(&request->body, actions_size);
    if (request->body.overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    RETURN_IF_REFUSED(actions_read(&actions_part, request->version, request->actions, actions));
    return resolve(request, *actions);
}

enum openflow_error packet_out_messages_serve(struct request *request)
{
    struct switch_state *state = request->state;
    uint32_t buffer = read_u32(&request->body);
    struct packet_in *buffered = NULL;
    struct action_list actions;
    struct flow_key context = {0};
    struct reader frame;

    RETURN_IF_REFUSED(read_out(request, &context, &actions));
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
    packet_out_messages_answer(state, frame.at, frame.left, &context, actions);
    free(buffered);
    return ACCEPTED;
}

static enum openflow_error read_resume(struct request *request, struct packet_in **paused)
{
    RETURN_IF_REFUSED(packet_in2_read_resume(request, paused));
    if (!may_be_ingress(packet_in_port_of(*paused)))
        return REFUSED_REQUEST_BAD_PORT;
    RETURN_IF_REFUSED(action_check_set((*paused)->continuation.set));
    RETURN_IF_REFUSED(resolve(request, (*paused)->continuation.set));
    return resolve(request, (*paused)->continuation.actions);
}

enum openflow_error packet_out_messages_serve_resume(struct request *request)
{
    struct packet_in *paused;
    enum openflow_error of_error = read_resume(request, &paused);

    if (!of_error) {
        request->state->n_packet_outs++;
        datapath_resume(request->datapath, paused);
    }
    free(paused);
    return of_error;
}
