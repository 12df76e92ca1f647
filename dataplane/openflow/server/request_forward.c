#include "openflow/server/request_forward.h"

static void forward(const struct request *request, enum ofp_requestforward_reason reason)
{
    struct writer *notice = &request->state->notice;
    size_t size = load_be16(request->message + 2);
    const struct connection *other;

    if (OFP_HEADER_SIZE + size > OFP_MAX_MESSAGE_SIZE)
        return;
    LIST_FOREACH (other, &request->state->connections, siblings) {
        if (other == request->connection || !connection_wants(other, NOTICE_REQUEST_FORWARD, reason))
            continue;
        write_header(notice, other->version, OFPT_REQUESTFORWARD, 0);
        write_bytes(notice, request->message, size);
        notice->bytes[OFP_HEADER_SIZE] = other->version; /* both messages are the same in 1.3 and 1.4 */
        connection_send(other, notice);
    }
}

enum openflow_error request_forward_serve(struct request *request,
                                          enum openflow_error (*change)(struct request *request),
                                          enum ofp_requestforward_reason reason)
{
    if (request->phase != PHASE_COMMITTED)
        RETURN_IF_REFUSED(change(request));
    if (request->phase != PHASE_STAGING)
        forward(request, reason);
    return ACCEPTED;
}
