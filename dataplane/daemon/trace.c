#include "daemon/trace.h"

#include <stdarg.h>

#include "lib/control_socket.h"
#include "lib/memory.h"
#include "lib/text.h"
#include "openflow/text/action_text.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "pipeline/execute.h"
#include "pipeline/frame.h"
#include "pipeline/port_filter.h"

#define MAX_STEPS 10000 /* of later steps, only the one that says too_much_work is shown */

struct trace {
    const struct fabric *fabric;
    json_t *steps;
    json_t *outputs;
    unsigned depth;
    bool is_stopped; /* by the limit on a packet's work */
    struct text_builder line;
    struct packet onlooker; /* pays for buckets that only the trace looks at */
    bool is_miss;           /* whether a packet-in would now be for a table miss */
};

/* Returns the stream for a step's text, which end_step() takes. */
static FILE *start_step(struct trace *trace)
{
    return text_builder_start(&trace->line);
}

static bool is_cut_short(const struct trace *trace)
{
    return json_array_size(trace->steps) >= MAX_STEPS;
}

static void end_step(struct trace *trace, const char *kind)
{
    json_t *text = control_socket_built_string(&trace->line);

    if (is_cut_short(trace) && !trace->is_stopped)
        json_decref(text);
    else
        json_array_append_new(trace->steps,
                              json_pack("{si ss so}", "depth", trace->depth, "kind", kind, "text", text));
}

static void note(struct trace *trace, const char *kind, const char *format, ...) PRINTF_LIKE(3, 4);

static void note(struct trace *trace, const char *kind, const char *format, ...)
{
    va_list arguments;

    if (is_cut_short(trace) && !trace->is_stopped)
        return;
    va_start(arguments, format);
    vfprintf(start_step(trace), format, arguments);
    va_end(arguments);
    end_step(trace, kind);
}

static void note_drop(struct trace *trace, enum drop reason)
{
    note(trace, "drop", "dropped: %s", pipeline_drop_name(reason));
}

/* Work is charged and checked as in execute.c. */
static bool may_go_on(struct trace *trace, const struct packet *packet)
{
    if (!trace->is_stopped && work_is_spent(packet)) {
        trace->is_stopped = true;
        note_drop(trace, DROP_TOO_MUCH_WORK);
    }
    return !trace->is_stopped;
}

static void emit(struct trace *trace, const struct packet *packet, uint16_t port)
{
    enum drop drop = port == PORT_CONTROLLER
                         ? DROP_NONE
                         : output_reason_not_to_send(port_map_find(trace->fabric->ports, port));
    const struct port *ingress = port_map_find(trace->fabric->ports, packet_in_port(packet));
    size_t size = MAX(packet->mbuf->pkt_len, packet->flags & PACKET_NEEDS_PADDING ? ETH_ZLEN : 0);
    uint8_t *bytes;

    if (is_cut_short(trace))
        return;
    if (port == PORT_CONTROLLER && trace->is_miss && ingress && ingress->config & PORT_CONFIG_NO_PACKET_IN)
        drop = DROP_NO_PACKET_IN;
    if (packet->flags & PACKET_TOO_DEEP)
        drop = DROP_TOO_LONG;
    if (drop) {
        note_drop(trace, drop);
        return;
    }
    fputs(port <= PORT_MAX ? "sent to port " : "sent to ", start_step(trace));
    syntax_print_port(trace->line.stream, port);
    end_step(trace, "output");
    bytes = memory_zeroed(size);
    frame_read(packet->mbuf, 0, packet->mbuf->pkt_len, bytes);
    json_array_append_new(trace->outputs, json_pack("{si sI so}", "port", port, "queue",
                                                    (json_int_t)frame_queue(packet->mbuf), "frame",
                                                    control_socket_hex(bytes, size)));
    free(bytes);
}

static void output(struct trace *trace, struct packet *packet, uint16_t port)
{
    const struct port_list *all = trace->fabric->ports->all;

    if (port == PORT_NORMAL && !(port = output_find_station(trace->fabric, packet, clock_coarse_seconds()))) {
        note_drop(trace, DROP_LINK_LOCAL);
    } else if (port == PORT_FLOOD || port == PORT_ALL) {
        packet->work += all->count * WORK_PER_PORT;
        for (unsigned i = 0; i < all->count; i++) {
            if (!output_floods_to(all->ports[i], packet, port))
                continue;
            output_charge_copy(packet);
            emit(trace, packet, all->ports[i]->number);
        }
    } else if (port == packet_in_port(packet) && port != PORT_CONTROLLER) {
        note_drop(trace, DROP_INGRESS_PORT);
    } else {
        emit(trace, packet, port == PORT_IN_PORT ? packet_in_port(packet) : port);
    }
}

static bool run_actions(struct trace *trace, struct packet *packet, const struct routine *routine,
                        bool is_last);

static void run_bucket(struct trace *trace, struct packet *packet, const struct bucket *bucket)
{
    struct packet copy = *packet;

    copy.mbuf = frame_copy(trace->fabric->pool, packet->mbuf);
    if (!copy.mbuf) {
        note_drop(trace, DROP_NO_BUFFER);
        return;
    }
    run_actions(trace, &copy, &bucket->set, true);
    packet->work = copy.work;
    rte_pktmbuf_free(copy.mbuf);
}

static void note_bucket(struct trace *trace, const struct group *group, unsigned number, const char *remark)
{
    note(trace, "group", "group %u (%s), bucket %u%s", group->id,
         group_text_type_name(group_body(group)->type), number, remark);
}

static void run_all_buckets(struct trace *trace, struct packet *packet, const struct group *group)
{
    const struct group_body *body = group_body(group);

    for (unsigned i = 0; i < body->n_buckets && may_go_on(trace, packet); i++) {
        if (i + 1 < body->n_buckets)
            output_charge_copy(packet);
        note_bucket(trace, group, i, "");
        run_bucket(trace, packet, &body->buckets[i]);
    }
    if (body->n_buckets == 0)
        note_drop(trace, DROP_NO_OUTPUT);
}

static void run_one_bucket(struct trace *trace, struct packet *packet, const struct group *group)
{
    const struct port_map *ports = trace->fabric->ports;
    const struct group_body *body = group_body(group);
    const struct bucket *chosen = body->type == GROUP_SELECT ? buckets_select(ports, body, packet)
                                                             : buckets_first_live(ports, body, packet);

    for (unsigned i = 0; i < body->n_buckets && !trace->is_stopped; i++) {
        if (&body->buckets[i] == chosen) {
            note_bucket(trace, group, i, "");
            run_bucket(trace, packet, chosen);
        } else if (!is_cut_short(trace) && trace->onlooker.work++ < WORK_LIMIT &&
                   !buckets_is_live(ports, &body->buckets[i], BUCKETS_AVOID_DRAINED, &trace->onlooker)) {
            bool is_drained = ports->n_drained > 0 && buckets_is_live(ports, &body->buckets[i],
                                                                      BUCKETS_TAKE_DRAINED, &trace->onlooker);

            note_bucket(trace, group, i, is_drained ? " is drained" : " is not live");
        }
    }
    if (!chosen)
        note_drop(trace, DROP_NO_LIVE_BUCKET);
}

/* For what the switch tells only those controllers that have asked. */
static void report_or_drop(struct trace *trace, const struct packet *packet, enum packet_in_reason reason,
                           enum drop drop)
{
    bool was_miss = trace->is_miss;

    trace->is_miss = reason == PACKET_IN_UNMATCHED;
    if (trace->fabric->wanted_reasons & 1U << reason)
        emit(trace, packet, PORT_CONTROLLER);
    else
        note_drop(trace, drop);
    trace->is_miss = was_miss;
}

static void note_action(struct trace *trace, const struct action *action)
{
    if (is_cut_short(trace))
        return;
    action_text_print(start_step(trace), action);
    end_step(trace, "action");
}

/* False if an action has dropped the packet. */
static bool run_actions(struct trace *trace, struct packet *packet, const struct routine *routine,
                        bool is_last)
{
    const struct action_list actions = routine->actions;
    const bool is_charged = execute_interprets(routine, is_last);
    enum drop drop = DROP_NONE;

    trace->depth++;
    for (unsigned i = 0; i < actions.count && !drop && !trace->is_stopped; i++) {
        const struct action *action = &actions.items[i];

        packet->work += is_charged ? WORK_PER_ACTION : 0;
        if (is_charged && !may_go_on(trace, packet))
            break;
        if ((action->type == ACTION_OUTPUT || action->type == ACTION_GROUP) &&
            !(is_last && i + 1 == actions.count))
            output_charge_copy(packet);
        note_action(trace, action);
        trace->depth++;
        if (action->type == ACTION_OUTPUT)
            output(trace, packet, action->argument);
        else if (action->type == ACTION_GROUP && group_body(action->group)->type == GROUP_ALL)
            run_all_buckets(trace, packet, action->group);
        else if (action->type == ACTION_GROUP)
            run_one_bucket(trace, packet, action->group);
        else if ((drop = rewrite(packet, action)) == DROP_TTL_EXPIRED)
            report_or_drop(trace, packet, PACKET_IN_INVALID_TTL, drop);
        else if (drop)
            note_drop(trace, drop);
        trace->depth--;
    }
    trace->depth--;
    return !drop && !trace->is_stopped;
}

static const struct flow *look_up(struct trace *trace, unsigned table, const struct packet *packet)
{
    const struct tables *tables = trace->fabric->tables;
    const struct flow_key *key = &packet->key;
    const struct flow *flow;
    struct match match;
    uint32_t rule;

    classifier_lookup(&tables->flow_tables[table].classifier, &key, 1, &rule);
    if (!rule) {
        note(trace, "table", "table=%u: no flow matches", table);
        return NULL;
    }
    trace->is_miss = flow_rule_is_table_miss(rule_at(rule));
    rule_get_match(rule_at(rule), &match);
    flow = flow_find(&tables->flow_tables[table], &match, rule_priority(rule_at(rule)));
    flow_text_print(start_step(trace), tables, flow, false);
    end_step(trace, "table");
    return flow;
}

static void miss(struct trace *trace, struct packet *packet, unsigned table)
{
    trace->depth++;
    if (table == 0 && trace->fabric->mode != FORWARD_BY_TABLES)
        output(trace, packet, PORT_NORMAL);
    else
        report_or_drop(trace, packet, PACKET_IN_UNMATCHED, DROP_TABLE_MISS);
    trace->depth--;
}

static void walk_tables(struct trace *trace, struct packet *packet)
{
    struct action room[ACTION_SLOTS];
    struct action_set set = {0};
    const struct instructions *instructions;
    unsigned table = 0;

    do {
        const struct flow *flow = look_up(trace, table, packet);

        if (!flow) {
            miss(trace, packet, table);
            return;
        }
        instructions = &flow_program(flow)->instructions;
        if (instructions->effects & EFFECT_METER)
            note(trace, "meter", "meter %u: taken to be within its rates", instructions->meter_id);
        if (!run_actions(trace, packet, &flow_program(flow)->apply,
                         !(instructions->effects & ~EFFECT_METER) && !set.filled))
            return;
        if (instructions->effects & EFFECT_CLEAR)
            set.filled = 0;
        action_set_write(&set, instructions->write);
        packet->key.metadata ^= (packet->key.metadata ^ instructions->metadata) & instructions->metadata_mask;
        table = instructions->next_table;
    } while (instructions->effects & EFFECT_GOTO);
    if (set.filled) {
        struct routine routine = routine_compile(action_set_flatten(&set, room));

        note(trace, "action_set", "action set");
        run_actions(trace, packet, &routine, true);
    }
}

static bool has_ended(const struct trace *trace)
{
    size_t i;
    json_t *step;

    json_array_foreach (trace->steps, i, step) {
        if (strcmp(json_string_value(json_object_get(step, "kind")), "drop") == 0)
            return true;
    }
    return json_array_size(trace->outputs) > 0;
}

json_t *trace_packet(const struct fabric *fabric, struct packet *packet)
{
    const struct port *port = port_map_find(fabric->ports, packet_in_port(packet));
    struct trace trace = {fabric, json_array(), json_array()};

    if (port && !port_filter_admits(port->config, packet->mbuf)) {
        note_drop(&trace, DROP_NO_RECEIVE);
    } else if (fabric->drops_fragments && packet->ip_traits & IP_FRAGMENT) {
        note_drop(&trace, DROP_FRAGMENT);
    } else if (fabric->mode == FORWARD_ALL_NORMALLY) {
        note(&trace, "action", "NORMAL, since no controller is connected");
        output(&trace, packet, PORT_NORMAL);
    } else {
        walk_tables(&trace, packet);
    }
    if (!has_ended(&trace))
        note_drop(&trace, DROP_NO_OUTPUT);
    rte_pktmbuf_free(packet->mbuf);
    return json_pack("{so so sb}", "steps", trace.steps, "outputs", trace.outputs, "complete",
                     !is_cut_short(&trace));
}
