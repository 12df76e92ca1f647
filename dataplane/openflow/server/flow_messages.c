#include "openflow/server/flow_messages.h"

#include <stdlib.h>

#include "openflow/codec/codec_1_0.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/buffers.h"
#include "openflow/server/packet_out_messages.h"

#define OFPFF10_EMERGENCY (1 << 2)
#define EMERGENCY_TABLE_1_0 0xfe
#define NO_COOKIE UINT64_MAX
#define BUFFER_OFFSET 24 /* in a flow-mod's body, from OpenFlow 1.3 on */

struct flow_mod {
    uint16_t command;
    uint32_t buffer;
    struct flow_filter filter;
    struct flow_spec spec;
};

uint16_t flow_messages_read_out_port(struct reader *body, uint8_t version)
{
    uint16_t port;

    return read_port(body, version, &port) ? port : 0;
}

static bool names_tables(uint8_t table)
{
    return table < N_TABLES || table == TABLE_ALL;
}

static enum openflow_error read_mod(struct request *request, struct flow_mod *mod)
{
    struct reader *body = &request->body;
    struct flow_spec *spec = &mod->spec;

    mod->filter.cookie = spec->cookie = read_u64(body);
    mod->filter.cookie_mask = read_u64(body);
    mod->filter.table = spec->table = read_u8(body);
    mod->command = read_u8(body);
    spec->idle_timeout = read_u16(body);
    spec->hard_timeout = read_u16(body);
    spec->priority = read_u16(body);
    mod->buffer = read_u32(body);
    mod->filter.out_port = flow_messages_read_out_port(body, request->version);
    mod->filter.out_group = read_u32(body);
    spec->flags = read_u16(body);
    spec->importance = read_u16(body);
    if (request->version < OFP_VERSION_1_4)
        spec->importance = 0; /* it is padding there */
    if (mod->command > OFPFC_DELETE_STRICT)
        return REFUSED_FLOW_BAD_COMMAND;
    RETURN_IF_REFUSED(match_read(body, &spec->match));
    if (mod->command >= OFPFC_DELETE)
        return ACCEPTED;
    return instructions_read(body, request->version, request->actions, &spec->instructions);
}

/* The switch has no emergency flows, and no flow outputs to port 0. */
static void select_emergency_flows(struct flow_filter *filter)
{
    filter->table = 0;
    filter->out_port = 0;
}

/* From the cookie to the flags, which Nicira's flow-mod has too. */
static void read_settings_1_0(struct reader *body, struct flow_mod *mod)
{
    struct flow_spec *spec = &mod->spec;

    spec->cookie = read_u64(body);
    spec->modifies_cookie = spec->cookie != NO_COOKIE; /* which is reserved */
    if (!spec->modifies_cookie)
        spec->cookie = 0;
    mod->command = read_u16(body);
    spec->idle_timeout = read_u16(body);
    spec->hard_timeout = read_u16(body);
    spec->priority = read_u16(body);
    mod->buffer = read_u32(body);
    mod->filter.out_port = flow_messages_read_out_port(body, OFP_VERSION_1_0);
    mod->filter.out_group = GROUP_ID_ANY;
    spec->flags = read_u16(body);
}

static enum openflow_error read_head_1_0(struct reader *body, struct flow_mod *mod)
{
    bool is_exact;

    RETURN_IF_REFUSED(codec_1_0_read_match(body, &mod->spec.match, &is_exact));
    read_settings_1_0(body, mod);
    if (is_exact)
        mod->spec.priority = CODEC_1_0_EXACT_PRIORITY;
    return ACCEPTED;
}

static enum openflow_error read_head_nxm(struct reader *body, struct flow_mod *mod)
{
    uint16_t match_size;

    read_settings_1_0(body, mod);
    match_size = read_u16(body);
    read_bytes(body, 6);
    return match_read_nxm(body, match_size, &mod->spec.match, &mod->filter.cookie, &mod->filter.cookie_mask);
}

/* Unless it names a table, it adds to table 0 and deletes from all. It modifies table 0 if it uses none of
 * Nicira's extensions, and otherwise all. */
static void choose_tables_1_0(const struct request *request, struct flow_mod *mod)
{
    uint8_t table = request->experimenter || mod->command >= OFPFC_DELETE ? TABLE_ALL : 0;

    if (request->connection->names_tables) {
        table = mod->command >> 8;
        mod->command &= UINT8_MAX;
    }
    mod->filter.table = table;
    mod->spec.table = table == TABLE_ALL ? 0 : table;
}

static enum openflow_error read_mod_1_0(struct request *request, struct flow_mod *mod)
{
    struct reader *body = &request->body;
    struct flow_spec *spec = &mod->spec;

    RETURN_IF_REFUSED(request->experimenter ? read_head_nxm(body, mod) : read_head_1_0(body, mod));
    choose_tables_1_0(request, mod);
    if (mod->command > OFPFC_DELETE_STRICT)
        return REFUSED_FLOW_BAD_COMMAND;
    if (mod->command >= OFPFC_DELETE) {
        if (spec->flags & OFPFF10_EMERGENCY)
            select_emergency_flows(&mod->filter);
        return ACCEPTED;
    }
    if (spec->flags & OFPFF10_EMERGENCY)
        return spec->idle_timeout || spec->hard_timeout ? REFUSED_FLOW_EMERGENCY : REFUSED_FLOW_TABLE_FULL;
    if (spec->flags > OFPFF10_EMERGENCY)
        return REFUSED_FLOW_BAD_FLAGS;
    if (mod->command == OFPFC_ADD && mod->filter.cookie_mask)
        return REFUSED_MATCH_COOKIE_IN_ADDITION;
    if (mod->command == OFPFC_ADD)
        spec->flags |= FLOW_RESET_COUNTS; /* OpenFlow 1.0.2, 4.6 */
    RETURN_IF_REFUSED(instructions_read(body, OFP_VERSION_1_0, request->actions, &spec->instructions));
    action_list_fit_ports(spec->instructions.apply, &spec->match);
    return ACCEPTED;
}

static enum openflow_error add_or_modify(struct request *request, struct flow_mod *mod)
{
    mod->filter.out_port = PORT_ANY;
    mod->filter.out_group = GROUP_ID_ANY;
    /* In OpenFlow 1.0, a modification that finds nothing is an addition, unless it selects by cookie. */
    if (mod->command == OFPFC_ADD || (request->version == OFP_VERSION_1_0 && !mod->filter.cookie_mask &&
                                      !flow_any_selected(request->tables, &mod->filter)))
        return flow_add(request->tables, &mod->spec);
    return flow_modify(request->tables, &mod->filter, &mod->spec);
}

static enum openflow_error submit_buffer(struct request *request, const struct flow_mod *mod)
{
    struct action to_tables = {.type = ACTION_OUTPUT, .argument = PORT_TABLE};
    struct packet_in *packet_in;

    if (mod->buffer == OFP_NO_BUFFER || request->phase == PHASE_STAGING)
        return ACCEPTED;
    RETURN_IF_REFUSED(buffers_check(request->state->buffers, mod->buffer));
    packet_in = buffers_take(request->state->buffers, mod->buffer);
    /* From the table that sent it if that leads to the flow, for earlier tables may have changed the frame.
     */
    if (packet_in->can_resume && packet_in->table <= mod->spec.table) {
        request->state->n_packet_outs++;
        datapath_resume(request->datapath, packet_in);
    } else {
        packet_out_messages_answer(request->state, packet_in->frame, packet_in->size,
                                   &(struct flow_key){.in_port = packet_in->context.in_port},
                                   (struct action_list){&to_tables, 1});
    }
    free(packet_in);
    return ACCEPTED;
}

enum openflow_error flow_messages_serve_mod(struct request *request)
{
    struct flow_mod mod = {0};

    if (request->phase == PHASE_COMMITTED && load_be32(request->body.at + BUFFER_OFFSET) == OFP_NO_BUFFER)
        return ACCEPTED;
    RETURN_IF_REFUSED(request->version == OFP_VERSION_1_0 ? read_mod_1_0(request, &mod)
                                                          : read_mod(request, &mod));
    if (request->phase == PHASE_COMMITTED)
        return mod.command < OFPFC_DELETE ? submit_buffer(request, &mod) : ACCEPTED;
    mod.filter.match = mod.spec.match;
    mod.filter.priority = mod.spec.priority;
    mod.filter.strict = mod.command == OFPFC_MODIFY_STRICT || mod.command == OFPFC_DELETE_STRICT;
    if (mod.command >= OFPFC_DELETE) {
        if (!names_tables(mod.filter.table))
            return REFUSED_FLOW_BAD_TABLE;
        flow_delete(request->tables, &mod.filter, REMOVED_BY_REQUEST);
        return ACCEPTED;
    }
    /* A buffer that has been used or has expired must not cost a slow controller its flow. */
    if (mod.buffer != OFP_NO_BUFFER &&
        buffers_check(request->state->buffers, mod.buffer) == REFUSED_REQUEST_BUFFER_UNKNOWN)
        return REFUSED_REQUEST_BUFFER_UNKNOWN;
    RETURN_IF_REFUSED(add_or_modify(request, &mod));
    return submit_buffer(request, &mod);
}

static enum openflow_error read_filter_1_0(struct reader *body, struct flow_filter *filter)
{
    bool is_exact;

    RETURN_IF_REFUSED(codec_1_0_read_match(body, &filter->match, &is_exact));
    filter->table = read_u8(body);
    read_bytes(body, 1);
    filter->out_port = flow_messages_read_out_port(body, OFP_VERSION_1_0);
    if (filter->table == EMERGENCY_TABLE_1_0)
        select_emergency_flows(filter);
    return ACCEPTED;
}

static enum openflow_error read_filter_nxm(struct reader *body, struct flow_filter *filter)
{
    uint16_t match_size;

    filter->out_port = flow_messages_read_out_port(body, OFP_VERSION_1_0);
    match_size = read_u16(body);
    filter->table = read_u8(body);
    read_bytes(body, 3);
    return match_read_nxm(body, match_size, &filter->match, &filter->cookie, &filter->cookie_mask);
}

static enum openflow_error read_filter_oxm(struct reader *body, struct flow_filter *filter)
{
    filter->table = read_u8(body);
    read_bytes(body, 3);
    filter->out_port = flow_messages_read_out_port(body, OFP_VERSION_1_3);
    filter->out_group = read_u32(body);
    read_bytes(body, 4);
    filter->cookie = read_u64(body);
    filter->cookie_mask = read_u64(body);
    return match_read(body, &filter->match);
}

enum openflow_error flow_messages_read_filter(struct request *request, struct flow_filter *filter)
{
    struct reader *body = &request->body;

    *filter = flow_filter_all();
    if (request->version == OFP_VERSION_1_0)
        RETURN_IF_REFUSED(request->experimenter ? read_filter_nxm(body, filter)
                                                : read_filter_1_0(body, filter));
    else
        RETURN_IF_REFUSED(read_filter_oxm(body, filter));
    if (!reader_is_finished(body))
        return REFUSED_REQUEST_BAD_LENGTH;
    return names_tables(filter->table) ? ACCEPTED : REFUSED_REQUEST_BAD_TABLE;
}
