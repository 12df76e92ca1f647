#include "openflow/server/role_messages.h"

static void write_role(struct writer *writer, const struct connection *connection)
{
    write_u32(writer, connection->role);
    write_zeros(writer, 4); /* in a role-status, first the reason: another's request */
    write_u64(writer, connection->state->has_generation ? connection->state->generation : UINT64_MAX);
}

static void demote_other_master(const struct connection *successor)
{
    struct switch_state *state = successor->state;
    struct connection *other;

    LIST_FOREACH (other, &state->connections, siblings) {
        if (other == successor || other->role != OFPCR_ROLE_MASTER)
            continue;
        other->role = OFPCR_ROLE_SLAVE;
        if (connection_wants(other, NOTICE_ROLE_STATUS, OFPCRR_MASTER_REQUEST)) {
            write_header(&state->notice, other->version, OFPT_ROLE_STATUS, 0);
            write_role(&state->notice, other);
            connection_send(other, &state->notice);
        }
    }
}

enum openflow_error role_messages_serve(struct request *request)
{
    struct switch_state *state = request->state;
    uint32_t role = read_u32(&request->body);
    uint64_t generation;

    read_bytes(&request->body, 4);
    generation = read_u64(&request->body);
    if (role > OFPCR_ROLE_SLAVE)
        return REFUSED_ROLE_BAD_ROLE;
    if (role == OFPCR_ROLE_MASTER || role == OFPCR_ROLE_SLAVE) {
        if (state->has_generation && (int64_t)(generation - state->generation) < 0)
            return REFUSED_ROLE_STALE;
        state->has_generation = true;
        state->generation = generation;
    }
    if (role != OFPCR_ROLE_NOCHANGE)
        request->connection->role = role;
    if (role == OFPCR_ROLE_MASTER)
        demote_other_master(request->connection);
    connection_note_wishes(state);
    write_role(request_start_reply(request, OFPT_ROLE_REPLY), request->connection);
    return request_send_reply(request);
}
