#include "openflow/flow_messages.h"

#include "openflow/match_codec.h"
#include "openflow/multipart.h"
#include "runtime/memory.h"

#define FLOWS_PER_STEP 2048

/* No flow outputs to port 0, so that stands for a number that no port can have. */
static uint16_t read_out_port(struct reader *body)
{
    uint16_t port;

    return wire_port_to_number(read_u32(body), &port) ? port : 0;
}

static bool names_tables(uint8_t table)
{
    return table < N_TABLES || table == TABLE_ALL;
}

enum refusal flow_messages_serve_mod(struct request *request)
{
    struct reader *body = &request->body;
    struct flow_filter filter;
    struct flow_spec spec;
    uint8_t command;
    uint32_t buffer;

    filter.cookie = spec.cookie = read_u64(body);
    filter.cookie_mask = read_u64(body);
    filter.table = spec.table = read_u8(body);
    command = read_u8(body);
    spec.idle_timeout = read_u16(body);
    spec.hard_timeout = read_u16(body);
    filter.priority = spec.priority = read_u16(body);
    buffer = read_u32(body);
    filter.out_port = read_out_port(body);
    filter.out_group = read_u32(body);
    spec.flags = read_u16(body);
    read_bytes(body, 2);
    if (command > OFPFC_DELETE_STRICT)
        return REFUSED_FLOW_BAD_COMMAND;
    RETURN_IF_REFUSED(match_read(body, &spec.match));
    filter.match = spec.match;
    filter.strict = command == OFPFC_MODIFY_STRICT || command == OFPFC_DELETE_STRICT;

    if (command >= OFPFC_DELETE) {
        if (!names_tables(filter.table))
            return REFUSED_FLOW_BAD_TABLE;
        flow_delete(request->tables, &filter, REMOVED_BY_REQUEST);
        return ACCEPTED;
    }
    RETURN_IF_REFUSED(instructions_read(body, &request->shared->actions, &spec.instructions));
    if (buffer != OFP_NO_BUFFER)
        return REFUSED_REQUEST_BUFFER_UNKNOWN;
    if (command == OFPFC_ADD)
        return flow_add(request->tables, &spec);
    filter.out_port = PORT_ANY;
    filter.out_group = GROUP_ID_ANY;
    return flow_modify(request->tables, &filter, &spec);
}

static void write_counts_and_match(struct writer *writer, const struct tables *tables,
                                   const struct flow *flow)
{
    struct match match;

    write_total(writer, flow_total(tables, flow));
    rule_get_match(flow_rule(flow), &match);
    match_write(writer, &match);
}

void flow_messages_write_removed(struct writer *writer, const struct tables *tables, const struct flow *flow,
                                 enum removal_reason reason)
{
    write_header(writer, OFPT_FLOW_REMOVED, 0);
    write_u64(writer, flow_rule(flow)->cookie);
    write_u16(writer, rule_priority(flow_rule(flow)));
    write_u8(writer, reason);
    write_u8(writer, flow->table);
    write_duration(writer, flow->created_ns);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_counts_and_match(writer, tables, flow);
}

static void write_statistics(struct writer *writer, const struct tables *tables, const struct flow *flow)
{
    write_u16(writer, 0);
    write_u8(writer, flow->table);
    write_zeros(writer, 1);
    write_duration(writer, flow->created_ns);
    write_u16(writer, rule_priority(flow_rule(flow)));
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_u16(writer, flow->flags);
    write_zeros(writer, 4);
    write_u64(writer, flow_rule(flow)->cookie);
    write_counts_and_match(writer, tables, flow);
    instructions_write(writer, &flow_program(flow)->instructions);
}

struct dump {
    struct channel_job job;
    struct tables *tables;
    struct flow_cursor cursor;
    struct multipart_reply reply;
    bool is_aggregate;
    struct total total;
    uint32_t n_flows;
};

static void add_to_dump(struct dump *dump, const struct flow *flow)
{
    if (dump->is_aggregate) {
        struct total total = flow_total(dump->tables, flow);

        dump->total.packets += total.packets;
        dump->total.bytes += total.bytes;
        dump->n_flows++;
    } else {
        write_statistics(&dump->reply.writer, dump->tables, flow);
        multipart_end_sized_item(&dump->reply);
    }
}

static void finish_dump(struct dump *dump)
{
    if (dump->is_aggregate) {
        write_total(&dump->reply.writer, dump->total);
        write_u32(&dump->reply.writer, dump->n_flows);
        write_zeros(&dump->reply.writer, 4);
    }
    multipart_finish(&dump->reply);
}

static bool step_dump(struct channel_job *job)
{
    struct dump *dump = (struct dump *)job;

    for (unsigned i = 0; i < FLOWS_PER_STEP && !channel_job_must_wait(dump->reply.channel); i++) {
        const struct flow *flow = flow_cursor_next(&dump->cursor, dump->tables);

        if (!flow) {
            finish_dump(dump);
            return true;
        }
        add_to_dump(dump, flow);
    }
    return false;
}

static void destroy_dump(struct channel_job *job)
{
    struct dump *dump = (struct dump *)job;

    flow_cursor_close(&dump->cursor);
    multipart_abandon(&dump->reply);
    free(dump);
}

static enum refusal start_dump(struct request *request, enum ofp_multipart_type type)
{
    struct reader *body = &request->body;
    struct flow_filter filter = {.table = read_u8(body)};
    struct dump *dump;

    read_bytes(body, 3);
    filter.out_port = read_out_port(body);
    filter.out_group = read_u32(body);
    read_bytes(body, 4);
    filter.cookie = read_u64(body);
    filter.cookie_mask = read_u64(body);
    RETURN_IF_REFUSED(match_read(body, &filter.match));
    if (!reader_is_finished(body))
        return REFUSED_REQUEST_BAD_LENGTH;
    if (!names_tables(filter.table))
        return REFUSED_REQUEST_BAD_TABLE;
    dump = memory_zeroed(sizeof *dump);
    dump->job = (struct channel_job){step_dump, destroy_dump};
    dump->tables = request->tables;
    dump->is_aggregate = type == OFPMP_AGGREGATE;
    flow_cursor_open(&dump->cursor, request->tables, &filter);
    multipart_start(&dump->reply, request, type);
    channel_start_job(request->channel, &dump->job);
    return ACCEPTED;
}

enum refusal flow_messages_serve_statistics(struct request *request)
{
    return start_dump(request, OFPMP_FLOW);
}

enum refusal flow_messages_serve_aggregate(struct request *request)
{
    return start_dump(request, OFPMP_AGGREGATE);
}
