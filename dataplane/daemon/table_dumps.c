#include "daemon/table_dumps.h"

#include <inttypes.h>

#include "daemon/offload_status.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "openflow/text/action_text.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/match_text.h"
#include "openflow/text/meter_text.h"

static json_t *seconds_since(uint64_t start_ns)
{
    uint64_t milliseconds = (clock_now_ns() - start_ns) / NS_PER_MS;

    return json_real((double)milliseconds / 1000);
}

static json_t *describe_total(struct total total)
{
    return json_pack("{sI sI}", "packets", total.packets, "bytes", total.bytes);
}

struct flow_stream {
    struct control_stream stream;
    struct tables *tables;
    struct flow_cursor cursor;
    bool with_statistics;
};

static json_t *next_flow(struct control_stream *stream, bool *is_finished)
{
    struct flow_stream *flows = (struct flow_stream *)stream;
    const struct flow *flow = flow_cursor_next(&flows->cursor, flows->tables);
    struct text_builder texts[3];
    json_t *description;
    struct total total;
    struct match match;

    *is_finished = !flow;
    if (!flow)
        return NULL;
    total = flow_total(flows->tables, flow);
    rule_get_match(flow_rule(flow), &match);
    match_text_print(text_builder_start(&texts[0]), &match, "");
    action_text_print_instructions(text_builder_start(&texts[1]), &flow_program(flow)->instructions);
    flow_text_print(text_builder_start(&texts[2]), flows->tables, flow, flows->with_statistics);
    description =
        json_pack("{si si so so so si si si so sI sI so}", "table", flow->table, "priority",
                  rule_priority(flow_rule(flow)), "match", control_socket_built_string(&texts[0]), "actions",
                  control_socket_built_string(&texts[1]), "cookie",
                  json_sprintf("0x%" PRIx64, (uint64_t)flow_rule(flow)->cookie), "idle_timeout",
                  flow->idle_timeout, "hard_timeout", flow->hard_timeout, "importance", flow->importance,
                  "duration", seconds_since(flow->created_ns), "packets", total.packets, "bytes", total.bytes,
                  "text", control_socket_built_string(&texts[2]));
    if (flow->image)
        offload_status_add_to_flow(description, flow, flows->with_statistics);
    return description;
}

static void destroy_flow_stream(struct control_stream *stream)
{
    flow_cursor_close(&((struct flow_stream *)stream)->cursor);
    free(stream);
}

json_t *table_dumps_flows(void *context, struct control_call *call)
{
    struct syntax syntax = command_context_syntax(context, call);
    char *text = memory_format("%s", control_call_argument(call, 0));
    struct flow_filter filter;
    struct flow_stream *flows;
    bool good = flow_text_parse_filter(&syntax, text, control_call_flag(call, "strict"), &filter);

    free(text);
    if (!good)
        return NULL;
    flows = memory_zeroed(sizeof *flows);
    flows->stream = (struct control_stream){next_flow, destroy_flow_stream};
    flows->tables = ((struct command_context *)context)->datapath->fabric.tables;
    flows->with_statistics = !control_call_flag(call, "no-stats");
    tables_collect_counts(flows->tables);
    flow_cursor_open(&flows->cursor, flows->tables, &filter);
    call->stream = &flows->stream;
    return json_object();
}

/* Groups or meters, by the IDs that they had at the start. */
struct id_stream {
    struct control_stream stream;
    const struct tables *tables;
    json_t *(*describe)(const struct tables *tables, uint32_t id); /* NULL if it has gone */
    size_t next;
    size_t count;
    uint32_t ids[];
};

static json_t *next_by_id(struct control_stream *stream, bool *is_finished)
{
    struct id_stream *ids = (struct id_stream *)stream;
    json_t *item = NULL;

    while (!item && ids->next < ids->count)
        item = ids->describe(ids->tables, ids->ids[ids->next++]);
    *is_finished = !item;
    return item;
}

static void destroy_id_stream(struct control_stream *stream)
{
    free(stream);
}

static struct id_stream *start_id_stream(struct control_call *call, const struct tables *tables, size_t room,
                                         json_t *(*describe)(const struct tables *tables, uint32_t id))
{
    struct id_stream *ids = memory_zeroed(sizeof *ids + room * sizeof ids->ids[0]);

    ids->stream = (struct control_stream){next_by_id, destroy_id_stream};
    ids->tables = tables;
    ids->describe = describe;
    call->stream = &ids->stream;
    return ids;
}

static bool parse_id(void *context, struct control_call *call,
                     bool (*parse)(const struct syntax *syntax, char *text, uint32_t *id), uint32_t *id)
{
    struct syntax syntax = command_context_syntax(context, call);
    char *text = memory_format("%s", control_call_argument(call, 0));
    bool good = parse(&syntax, text, id);

    free(text);
    return good;
}

static json_t *describe_group(const struct tables *tables, uint32_t id)
{
    const struct group *group = group_table_find(&tables->groups, id);
    struct text_builder text;
    struct total total;
    json_t *buckets;

    if (!group)
        return NULL;
    total = group_total(&tables->groups, group);
    buckets = json_array();
    for (unsigned i = 0; i < group->latest->n_buckets; i++) {
        json_t *bucket = describe_total(group_bucket_total(&tables->groups, group, i));

        json_object_set_new(bucket, "id", json_integer(group->latest->buckets[i].spec.id));
        json_array_append_new(buckets, bucket);
    }
    group_text_print(text_builder_start(&text), group);
    return json_pack("{sI ss so sI sI so so}", "id", (json_int_t)id, "type",
                     group_text_type_name(group->latest->type), "duration", seconds_since(group->created_ns),
                     "packets", total.packets, "bytes", total.bytes, "buckets", buckets, "text",
                     control_socket_built_string(&text));
}

static void add_id(struct id_stream *ids, uint32_t id)
{
    ids->ids[ids->count++] = id;
}

static void add_group_id(void *ids, const struct group *group)
{
    add_id(ids, group->id);
}

json_t *table_dumps_groups(void *context, struct control_call *call)
{
    struct tables *tables = ((struct command_context *)context)->datapath->fabric.tables;
    struct id_stream *ids;
    uint32_t id;

    if (!parse_id(context, call, group_text_parse_id, &id))
        return NULL;
    offload_collect(((struct command_context *)context)->datapath->offload);
    ids = start_id_stream(call, tables, id == GROUP_ID_ALL ? tables->groups.by_id.count : 1, describe_group);
    if (id == GROUP_ID_ALL)
        group_table_visit(&tables->groups, add_group_id, ids);
    else
        add_id(ids, id);
    return json_object();
}

static json_t *describe_meter(const struct tables *tables, uint32_t id)
{
    const struct meter *meter = meter_table_find(&tables->meters, id);
    struct text_builder text;
    struct total total;
    json_t *bands;

    if (!meter)
        return NULL;
    total = meter_total(&tables->meters, meter);
    bands = json_array();
    for (unsigned i = 0; i < meter->latest->spec.n_bands; i++)
        json_array_append_new(bands, describe_total(meter_band_total(&tables->meters, meter, i)));
    meter_text_print(text_builder_start(&text), &meter->latest->spec);
    return json_pack("{sI sI so sI sI so so}", "id", (json_int_t)id, "flows", (json_int_t)meter->n_flows,
                     "duration", seconds_since(meter->created_ns), "packets", total.packets, "bytes",
                     total.bytes, "bands", bands, "text", control_socket_built_string(&text));
}

json_t *table_dumps_meters(void *context, struct control_call *call)
{
    const struct tables *tables = ((struct command_context *)context)->datapath->fabric.tables;
    const struct meter *meter;
    struct id_stream *ids;
    uint32_t id;

    if (!parse_id(context, call, meter_text_parse_id, &id))
        return NULL;
    ids = start_id_stream(call, tables, id == METER_ID_ALL ? tables->meters.by_id.count : 1, describe_meter);
    if (id != METER_ID_ALL) {
        add_id(ids, id);
        return json_object();
    }
    TAILQ_FOREACH (meter, &tables->meters.in_order, siblings) {
        add_id(ids, meter->id);
        task_yield();
    }
    return json_object();
}
