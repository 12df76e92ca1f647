#include "openflow/server/role_messages.h"

/* In a role-status, the place of the ID holds the reason, which is 0 for another's request. */
static void write_role(struct writer *writer, const struct connection *connection, uint16_t short_id)
{
    write_u32(writer, connection->role);
    write_u16(writer, short_id);
    write_zeros(writer, 2);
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
            write_role(&state->notice, other, 0);
            connection_send(other, &state->notice);
        }
    }
}

static void take_role(struct connection *connection, enum ofp_controller_role role)
{
    if (role != OFPCR_ROLE_NOCHANGE)
        connection->role = role;
    if (role == OFPCR_ROLE_MASTER)
        demote_other_master(connection);
    connection_note_wishes(connection->state);
}

static bool another_has_id(const struct connection *connection, uint16_t short_id)
{
    const struct connection *other;

    LIST_FOREACH (other, &connection->state->connections, siblings) {
        if (other != connection && other->short_id == short_id)
            return true;
    }
    return false;
}

enum openflow_error role_messages_serve(struct request *request)
{
    struct connection *connection = request->connection;
    struct switch_state *state = request->state;
    uint32_t role = read_u32(&request->body);
    uint16_t short_id = read_u32(&request->body) >> 16;
    uint64_t generation = read_u64(&request->body);
    bool gives_id = request->version >= OFP_VERSION_1_5 && short_id != OFPCID_UNDEFINED;

    if (role > OFPCR_ROLE_SLAVE)
        return REFUSED_ROLE_BAD_ROLE;
    if (gives_id && another_has_id(connection, short_id))
        return REFUSED_ROLE_ID_IN_USE;
    if (role == OFPCR_ROLE_MASTER || role == OFPCR_ROLE_SLAVE) {
        if (state->has_generation && (int64_t)(generation - state->generation) < 0)
            return REFUSED_ROLE_STALE;
        state->has_generation = true;
        state->generation = generation;
    }
    if (gives_id)
        connection->short_id = short_id;
    take_role(connection, role);
    write_role(request_start_reply(request, OFPT_ROLE_REPLY), connection, connection->short_id);
    return request_send_reply(request);
}

enum openflow_error role_messages_serve_nicira(struct request *request)
{
    uint32_t role = read_u32(&request->body); /* counted from the equal role */

    if (role > OFPCR_ROLE_SLAVE - OFPCR_ROLE_EQUAL)
        return REFUSED_ROLE_BAD_ROLE;
    take_role(request->connection, OFPCR_ROLE_EQUAL + role);
    write_u32(request_start_extension_reply(request, NXT_ROLE_REPLY), role);
    return request_send_reply(request);
}
