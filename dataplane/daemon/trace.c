#include "daemon/trace.h"

#include <stdarg.h>

#include "lib/control_socket.h"
#include "lib/memory.h"
#include "lib/text.h"
#include "openflow/text/action_text.h"
#include "openflow/text/field_text.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/match_text.h"
#include "pipeline/buckets.h"
#include "pipeline/frame.h"
#include "pipeline/output.h"
#include "pipeline/port_filter.h"
#include "pipeline/translate.h"

#define MAX_STEPS 10000 /* of later steps, only those that say why the packet was stopped are shown */

struct trace {
    struct tracer tracer;
    const struct fabric *fabric;
    json_t *steps;
    json_t *outputs;
    size_t n_committed; /* of the outputs */
    bool is_stopped;    /* by a limit */
    struct text_builder line;
    struct packet onlooker; /* pays for buckets that only the trace looks at */
};

static struct trace *trace_of(struct tracer *tracer)
{
    return CONTAINER_OF(tracer, struct trace, tracer);
}

static struct trace *trace_of_observer(struct op_observer *observer)
{
    return CONTAINER_OF(observer, struct trace, tracer.observer);
}

static bool is_cut_short(const struct trace *trace)
{
    return json_array_size(trace->steps) >= MAX_STEPS;
}

/* Returns the stream for a step's text, which end_step() takes, or NULL if the step is not shown. */
static FILE *start_step(struct trace *trace)
{
    return is_cut_short(trace) && !trace->is_stopped ? NULL : text_builder_start(&trace->line);
}

static void end_step(struct trace *trace, const char *kind)
{
    json_array_append_new(trace->steps, json_pack("{si ss so}", "depth", trace->tracer.depth, "kind", kind,
                                                  "text", control_socket_built_string(&trace->line)));
}

static void note(struct tracer *tracer, const char *kind, const char *format, ...) PRINTF_LIKE(3, 4);

static void note(struct tracer *tracer, const char *kind, const char *format, ...)
{
    struct trace *trace = trace_of(tracer);
    va_list arguments;
    FILE *out;

    trace->is_stopped |= strcmp(kind, "limit") == 0;
    if (!(out = start_step(trace)))
        return;
    va_start(arguments, format);
    vfprintf(out, format, arguments);
    va_end(arguments);
    end_step(trace, kind);
}

static void note_drop(struct op_observer *observer, enum drop reason)
{
    struct trace *trace = trace_of_observer(observer);

    trace->is_stopped |= reason == DROP_TOO_MUCH_WORK;
    note(&trace->tracer, "drop", "dropped: %s", pipeline_drop_name(reason));
}

static void emit(struct trace *trace, const struct packet *packet, uint16_t port, uint32_t max_size)
{
    enum drop drop = port == PORT_CONTROLLER
                         ? DROP_NONE
                         : output_reason_not_to_send(port_map_find(trace->fabric->ports, port));
    size_t size = MAX(packet->mbuf->pkt_len, packet->flags & PACKET_NEEDS_PADDING ? ETH_ZLEN : 0);
    uint8_t *bytes;

    if (is_cut_short(trace))
        return;
    if (drop || packet->flags & PACKET_TOO_DEEP) {
        note_drop(&trace->tracer.observer, packet->flags & PACKET_TOO_DEEP ? DROP_TOO_LONG : drop);
        return;
    }
    fputs(port <= PORT_MAX ? "sent to port " : "sent to ", start_step(trace));
    syntax_print_port(trace->line.stream, port);
    end_step(trace, "output");
    bytes = memory_zeroed(size);
    frame_read(packet->mbuf, 0, packet->mbuf->pkt_len, bytes);
    json_array_append_new(
        trace->outputs, json_pack("{si sI so}", "port", port, "queue", (json_int_t)frame_queue(packet->mbuf),
                                  "frame", control_socket_hex(bytes, max_size ? MIN(size, max_size) : size)));
    free(bytes);
}

static void note_output(struct op_observer *observer, struct packet *packet, uint16_t port, uint32_t max_size)
{
    struct trace *trace = trace_of_observer(observer);
    const struct port_list *all = trace->fabric->ports->all;
    bool is_sent = false;

    if (port == PORT_NORMAL && !(port = output_find_station(trace->fabric, packet, clock_coarse_seconds()))) {
        note_drop(observer, DROP_LINK_LOCAL);
    } else if (port == PORT_FLOOD || port == PORT_ALL) {
        packet->work += all->count * WORK_PER_PORT;
        for (unsigned i = 0; i < all->count; i++) {
            if (!output_floods_to(all->ports[i], packet, port))
                continue;
            output_charge_copy(packet);
            emit(trace, packet, all->ports[i]->number, max_size);
            is_sent = true;
        }
        if (!is_sent)
            note_drop(observer, DROP_PORT_DOWN);
    } else if (port == packet_in_port(packet)) {
        note_drop(observer, DROP_INGRESS_PORT);
    } else {
        emit(trace, packet, port == PORT_IN_PORT ? packet_in_port(packet) : port, max_size);
    }
}

static void note_packet_in(struct op_observer *observer, struct packet *packet,
                           const struct packet_in *packet_in)
{
    struct trace *trace = trace_of_observer(observer);

    if (packet_in_is_suppressed(trace->fabric->ports, packet_in)) {
        note_drop(observer, DROP_NO_PACKET_IN);
        return;
    }
    emit(trace, packet, PORT_CONTROLLER, 0);
    if (packet_in->is_paused)
        note(&trace->tracer, "pause", "paused until the controller resumes it");
}

static void note_lookup(struct tracer *tracer, unsigned table, uint32_t rule)
{
    struct trace *trace = trace_of(tracer);
    const struct tables *tables = trace->fabric->tables;
    FILE *out = start_step(trace);

    if (!out)
        return;
    if (rule)
        flow_text_print(out, tables, tables->indexes.by_rule[rule], false);
    else
        fprintf(out, "table=%u: no flow matches", table);
    end_step(trace, "table");
}

static void note_action(struct tracer *tracer, const struct action *action)
{
    FILE *out = start_step(trace_of(tracer));

    if (!out)
        return;
    action_text_print(out, action);
    end_step(trace_of(tracer), "action");
}

/* NULL for a bucket that could have been chosen. */
static const char *why_passed_over(struct trace *trace, const struct bucket *bucket)
{
    const struct port_map *ports = trace->fabric->ports;

    if (is_cut_short(trace) || trace->onlooker.work++ >= WORK_LIMIT ||
        buckets_is_live(ports, bucket, BUCKETS_AVOID_DRAINED, &trace->onlooker))
        return NULL;
    return ports->n_drained > 0 && buckets_is_live(ports, bucket, BUCKETS_TAKE_DRAINED, &trace->onlooker)
               ? " is drained"
               : " is not live";
}

static void note_buckets(struct tracer *tracer, const struct group *group, unsigned first, unsigned end,
                         bool are_chosen)
{
    const struct group_body *body = group_body(group);

    for (unsigned i = first; i < end; i++) {
        const char *remark = are_chosen ? "" : why_passed_over(trace_of(tracer), &body->buckets[i]);

        if (remark)
            note(tracer, "group", "group %u (%s), bucket %u%s", group->id, group_text_type_name(body->type),
                 i, remark);
    }
}

static void note_learning(struct tracer *tracer, const struct flow_spec *spec, bool has_room)
{
    FILE *out = start_step(trace_of(tracer));

    if (!out)
        return;
    fprintf(out, "%s table=%u, priority=%u", has_room ? "would learn" : "the limit keeps out", spec->table,
            spec->priority);
    match_text_print(out, &spec->match, ",");
    fputs(" actions=", out);
    action_text_print_instructions(out, &spec->instructions);
    end_step(trace_of(tracer), "learn");
}

static void note_field(struct tracer *tracer, enum field_id id, const uint8_t *placed)
{
    FILE *out = start_step(trace_of(tracer));
    uint8_t plain[FIELD_MAX_SIZE];

    if (!out)
        return;
    field_unplace(&fields[id], placed, plain);
    fprintf(out, "%s is now ", fields[id].name);
    field_text_print(out, id, plain, NULL);
    end_step(trace_of(tracer), "field");
}

static void commit_outputs(struct tracer *tracer)
{
    trace_of(tracer)->n_committed = json_array_size(trace_of(tracer)->outputs);
}

static void cancel_outputs(struct tracer *tracer)
{
    struct trace *trace = trace_of(tracer);
    const size_t n_cancelled = json_array_size(trace->outputs) - trace->n_committed;

    if (n_cancelled > 0)
        note(tracer, "limit", "so the last %zu of the outputs above do not happen", n_cancelled);
    while (json_array_size(trace->outputs) > trace->n_committed)
        json_array_remove(trace->outputs, json_array_size(trace->outputs) - 1);
}

/* False if the tables have yet to say. */
static bool settle_without_tables(struct trace *trace, struct packet *packet)
{
    const struct fabric *fabric = trace->fabric;
    const struct port *port = port_map_find(fabric->ports, packet_in_port(packet));

    if (port && !port_filter_admits(port->config, packet->mbuf)) {
        note_drop(&trace->tracer.observer, DROP_NO_RECEIVE);
    } else if (fabric->drops_fragments && packet->ip_traits & IP_FRAGMENT) {
        note_drop(&trace->tracer.observer, DROP_FRAGMENT);
    } else if (fabric->mode == FORWARD_ALL_NORMALLY) {
        note(&trace->tracer, "action", "NORMAL, since no controller is connected");
        note_output(&trace->tracer.observer, packet, PORT_NORMAL, 0);
    } else {
        return false;
    }
    return true;
}

json_t *trace_packet(struct pipeline *pipeline, struct packet *packet)
{
    struct trace trace = {.tracer = {.observer = {note_output, note_packet_in, note_drop},
                                     .lookup = note_lookup,
                                     .action = note_action,
                                     .buckets = note_buckets,
                                     .learn = note_learning,
                                     .field = note_field,
                                     .remark = note,
                                     .commit = commit_outputs,
                                     .cancel = cancel_outputs},
                          pipeline->fabric,
                          json_array(),
                          json_array()};

    pipeline->now_ns = 0;
    if (settle_without_tables(&trace, packet))
        rte_pktmbuf_free(packet->mbuf);
    else
        translate_from_table(pipeline, packet, &packet->key, 0, &trace.tracer);
    return json_pack("{so so sb}", "steps", trace.steps, "outputs", trace.outputs, "complete",
                     !is_cut_short(&trace));
}
