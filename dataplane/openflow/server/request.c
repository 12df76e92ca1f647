#include "openflow/server/request.h"

#include "lib/task.h"

struct writer *request_start_reply(struct request *request, enum ofp_type type)
{
    write_header(&request->state->reply, request->version, type, request->xid);
    return &request->state->reply;
}

struct writer *request_start_extension_reply(struct request *request, uint32_t subtype)
{
    write_experimenter_header(&request->state->reply, request->version, request->experimenter, subtype,
                              request->xid);
    return &request->state->reply;
}

enum openflow_error request_send_reply(struct request *request)
{
    connection_send(request->connection, &request->state->reply);
    return ACCEPTED;
}

enum openflow_error request_serve_as(struct request *request, const struct request_type *type)
{
    if (!request_type_fits(type, request->body.left))
        return REFUSED_REQUEST_BAD_LENGTH;
    if (type->traits & CHANGES_SWITCH && request->connection->role == OFPCR_ROLE_SLAVE)
        return REFUSED_REQUEST_IS_SLAVE;
    return type->serve(request);
}

enum openflow_error request_serve_extension(struct request *request, const struct extension_type *types,
                                            size_t count, size_t padding)
{
    enum openflow_error of_error = REFUSED_REQUEST_BAD_EXPERIMENTER;

    request->experimenter = read_u32(&request->body);
    request->subtype = read_u32(&request->body);
    read_bytes(&request->body, padding);
    for (const struct extension_type *each = types; each < types + count; each++) {
        if (each->experimenter != request->experimenter ||
            (each->version != ANY_VERSION && each->version != request->version))
            continue;
        if (request->body.overrun)
            return REFUSED_REQUEST_BAD_LENGTH;
        if (each->subtype == request->subtype)
            return request_serve_as(request, &each->type);
        of_error = REFUSED_REQUEST_BAD_EXPERIMENTER_TYPE;
    }
    return of_error;
}

enum openflow_error request_serve(struct connection *connection, const uint8_t *message,
                                  const struct request_type *type, enum request_phase phase)
{
    struct switch_state *state = connection->state;
    const struct request *outer = state->request;
    struct request request = {.state = state,
                              .datapath = state->datapath,
                              .tables = state->datapath->fabric.tables,
                              .connection = connection,
                              .message = message,
                              .version = connection->version,
                              .xid = load_be32(message + 4),
                              .phase = phase,
                              .body = {message + OFP_HEADER_SIZE, load_be16(message + 2) - OFP_HEADER_SIZE}};
    enum openflow_error of_error;

    if (!type)
        return REFUSED_REQUEST_BAD_TYPE;
    request.number = ++state->n_requests;
    request.actions = task_is_suspended() ? &state->spare_actions : &state->actions;
    request.actions->used = 0;
    state->request = &request;
    of_error = request_serve_as(&request, type);
    state->request = outer;
    return of_error;
}
