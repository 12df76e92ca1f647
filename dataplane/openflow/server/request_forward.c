#include "openflow/server/request_forward.h"

static bool write_forward(struct writer *notice, uint8_t version, const struct request *request,
                          const struct forwarded_type *type)
{
    write_header(notice, version, OFPT_REQUESTFORWARD, 0);
    write_u8(notice, version);
    write_u8(notice, type->type);
    write_u16(notice, 0);
    write_u32(notice, request->xid);
    if (version == request->version || !type->translate)
        write_bytes(notice, request->body.at, request->body.left);
    else if (!type->translate(notice, request))
        return false;
    store_be16(notice->bytes + OFP_HEADER_SIZE + 2, notice->size - OFP_HEADER_SIZE);
    return notice->size <= OFP_MAX_MESSAGE_SIZE;
}

enum openflow_error request_forward_serve(struct request *request, const struct forwarded_type *type)
{
    const struct reader body = request->body;
    struct writer *notice = &request->state->notice;
    const struct connection *other;

    if (request->phase != PHASE_COMMITTED)
        RETURN_IF_REFUSED(type->change(request));
    if (request->phase == PHASE_STAGING)
        return ACCEPTED;
    request->body = body;
    LIST_FOREACH (other, &request->state->connections, siblings) {
        if (other != request->connection && connection_wants(other, NOTICE_REQUEST_FORWARD, type->reason) &&
            write_forward(notice, other->version, request, type))
            connection_send(other, notice);
    }
    return ACCEPTED;
}
