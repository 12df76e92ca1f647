#include "round_trip.h"

#include "lib/channel/openflow_error_codec.h"
#include "lib/memory.h"
#include "openflow/codec/action_codec.h"
#include "openflow/codec/codec_1_0.h"
#include "openflow/codec/flow_codec.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/table_features.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/meter_text.h"
#include "state/state_configuration.h"
#include "switch.h"

char *round_trip_dump(void)
{
    const struct tables *tables = switch_tables();
    struct text_builder builder;
    FILE *out = text_builder_start(&builder);
    const struct meter *meter;
    const struct group *group;
    const struct flow *flow;

    TAILQ_FOREACH (meter, &tables->meters.in_order, siblings) {
        meter_text_print(out, &meter->latest->spec);
        fputc('\n', out);
    }
    TAILQ_FOREACH (group, &tables->groups.in_order, siblings) {
        group_text_print(out, group);
        fputc('\n', out);
    }
    for (unsigned table = 0; table < N_TABLES; table++) {
        TAILQ_FOREACH (flow, &tables->flow_tables[table].flows, siblings) {
            flow_text_print(out, tables, flow, false);
            fputc('\n', out);
        }
    }
    return text_builder_finish(&builder);
}

static struct reader reader_of(const struct writer *writer)
{
    return (struct reader){writer->bytes, writer->size};
}

/* Releases both. */
static void require_same(struct writer *one, struct writer *other, const char *what, const char *line)
{
    if (one->size != other->size || (one->size > 0 && memcmp(one->bytes, other->bytes, one->size) != 0))
        script_fail("%s reads back as another: %s", what, line);
    free(one->bytes);
    free(other->bytes);
}

static void require_accepted(enum openflow_error of_error, const char *line)
{
    if (of_error)
        script_fail("its own encoding is refused with %s: %s", openflow_error_name(of_error), line);
}

/* The text does not keep what has no effect: the length of an output that is not to a controller, and most
 * spellings. */
static struct action_list normalise(struct action_list list, struct action *room)
{
    for (unsigned i = 0; i < list.count; i++) {
        room[i] = list.items[i];
        room[i].spelling =
            room[i].type == ACTION_SET_FIELD && !room[i].is_loose ? SPELT_AS_LOAD : SPELT_USUALLY;
        if (room[i].type == ACTION_OUTPUT && room[i].argument != PORT_CONTROLLER)
            room[i].delivery.max_length = 0;
    }
    return (struct action_list){room, list.count};
}

static struct writer encode(uint8_t version, const struct match *match,
                            const struct instructions *instructions)
{
    struct writer writer = {.version = version};

    match_write(&writer, match);
    instructions_write_for(&writer, instructions, match);
    return writer;
}

/* In the version that has every field, and splits a mask into loads as the text may. */
static struct writer encode_flow(const struct flow *flow)
{
    static struct action rooms[2][MAX_ACTIONS];
    struct instructions instructions = flow_program(flow)->instructions;
    struct match match;

    instructions.apply = normalise(instructions.apply, rooms[0]);
    instructions.write = normalise(instructions.write, rooms[1]);
    rule_get_match(flow_rule(flow), &match);
    return encode(OFP_VERSION_1_4, &match, &instructions);
}

/* False if it is refused for a reason that a dump may have: it is marked as incomplete, which OpenFlow 1.5
 * never needs, or its loads are more actions than the masks that they stand for. */
static bool read_back(const struct writer *writer, struct match *match, struct instructions *instructions,
                      const char *line)
{
    struct reader reader = reader_of(writer);
    enum openflow_error of_error;

    REQUIRE(writer->size < OFP_MAX_MESSAGE_SIZE);
    require_accepted(match_read(&reader, match), line);
    of_error = instructions_read(&reader, writer->version, switch_syntax(NULL).actions, instructions);
    if (writer->version < OFP_VERSION_1_5 &&
        (of_error == REFUSED_ACTION_INCOMPLETE_DUMP || of_error == REFUSED_ACTION_TOO_MANY))
        return false;
    require_accepted(of_error, line);
    return true;
}

static void check_wire_form(uint8_t version, const struct flow *flow, const struct match *match,
                            const char *line)
{
    struct writer first = encode(version, match, &flow_program(flow)->instructions);
    struct instructions instructions;
    struct writer second;
    struct match copy;

    if (!read_back(&first, &copy, &instructions, line)) {
        free(first.bytes);
        return;
    }
    if (memcmp(&copy, match, sizeof copy) != 0)
        script_fail("the match reads back as another: %s", line);
    second = encode(version, &copy, &instructions);
    /* In OpenFlow 1.0, instructions become actions, which may be spelt otherwise the next time. */
    if (version == OFP_VERSION_1_0) {
        REQUIRE(read_back(&second, &copy, &instructions, line));
        free(first.bytes);
        first = encode(version, &copy, &instructions);
    }
    require_same(&first, &second, "the flow's encoding", line);
}

/* OpenFlow 1.0's fixed match leaves out what it cannot say, but what it does say must be valid. */
static void check_fixed_match(const struct flow *flow, const struct match *match, const char *line)
{
    struct writer writer = {.version = OFP_VERSION_1_0};
    struct reader reader;
    struct match copy;
    bool is_exact;

    flow_codec_write_match(&writer, match, rule_priority(flow_rule(flow)));
    reader = reader_of(&writer);
    require_accepted(codec_1_0_read_match(&reader, &copy, &is_exact), line);
    free(writer.bytes);
}

static struct flow *add_again(const char *line, unsigned table, const struct match *match, uint16_t priority)
{
    char *copy = memory_format("%s", line);
    struct error error;

    if (!switch_apply_line(copy, &error))
        script_fail("its own text is refused, as %s: %s", error.text, line);
    free(copy);
    return flow_find(&switch_tables()->flow_tables[table], match, priority);
}

static char *print_flow(const struct flow *flow)
{
    struct text_builder builder;

    flow_text_print(text_builder_start(&builder), switch_tables(), flow, true);
    return text_builder_finish(&builder);
}

void round_trip_check_wire(void)
{
    const struct flow *flow;
    struct match match;

    for (unsigned table = 0; table < N_TABLES; table++) {
        TAILQ_FOREACH (flow, &switch_tables()->flow_tables[table].flows, siblings) {
            char *line = print_flow(flow);

            rule_get_match(flow_rule(flow), &match);
            check_wire_form(OFP_VERSION_1_0, flow, &match, line);
            for (unsigned version = OFP_VERSION_1_3; version <= OFP_VERSION_1_5; version++)
                check_wire_form(version, flow, &match, line);
            check_fixed_match(flow, &match, line);
            free(line);
        }
    }
}

static void check_flow(struct flow *flow)
{
    struct writer before = encode_flow(flow);
    struct writer after;
    struct match match;
    char *line;

    flow->flags &= ~FLOW_CHECK_OVERLAP; /* it overlaps itself */
    line = print_flow(flow);
    rule_get_match(flow_rule(flow), &match);
    flow = add_again(line, flow->table, &match, rule_priority(flow_rule(flow)));
    after = encode_flow(flow);
    require_same(&before, &after, "the flow's text", line);
    free(line);
}

static void check_flows(struct flow_table *table)
{
    struct flow **flows = memory_zeroed(table->n_flows * sizeof(struct flow *));
    size_t count = 0;
    struct flow *flow;

    TAILQ_FOREACH (flow, &table->flows, siblings)
        flows[count++] = flow;
    for (size_t i = 0; i < count; i++) {
        check_flow(flows[i]);
        REQUIRE(table->n_flows == count);
    }
    free(flows);
}

/* Takes over the line. */
static void modify(bool is_group, char *line)
{
    struct error error;
    struct syntax syntax = switch_syntax(&error);
    char *copy = memory_format("%s", line);

    if (is_group ? !group_text_apply(&syntax, switch_tables(), OFPGC_MODIFY, copy)
                 : !meter_text_apply(&syntax, switch_tables(), OFPMC_MODIFY, copy))
        script_fail("its own text is refused, as %s: %s", error.text, line);
    free(copy);
    free(line);
}

static void check_groups_and_meters(void)
{
    char *before = round_trip_dump();
    struct text_builder builder;
    const struct meter *meter;
    const struct group *group;
    char *after;

    TAILQ_FOREACH (meter, &switch_tables()->meters.in_order, siblings) {
        meter_text_print(text_builder_start(&builder), &meter->latest->spec);
        modify(false, text_builder_finish(&builder));
    }
    TAILQ_FOREACH (group, &switch_tables()->groups.in_order, siblings) {
        group_text_print(text_builder_start(&builder), group);
        modify(true, text_builder_finish(&builder));
    }
    after = round_trip_dump();
    if (strcmp(before, after) != 0)
        script_fail("this:\n%sreads back as:\n%s", before, after);
    free(before);
    free(after);
}

void round_trip_check_text(void)
{
    struct tables *tables = switch_tables();

    table_features_reset(server_state(knitd.server)); /* a goto outlives its table, but cannot be added so */
    if (tables->meters.by_id.count + tables->groups.by_id.count > 0)
        check_groups_and_meters();
    for (unsigned table = 0; table < N_TABLES; table++) {
        if (tables->flow_tables[table].n_flows > 0)
            check_flows(&tables->flow_tables[table]);
    }
}

static int compare_lines(const void *one, const void *other)
{
    return strcmp(*(char *const *)one, *(char *const *)other);
}

/* A replaced entry may change its place, so the lines are sorted. */
static struct writer describe_state(void)
{
    char *dump = round_trip_dump();
    struct text_list lines = {0};
    struct writer writer = {0};

    for (char *rest = dump; rest;)
        text_list_add(&lines, strsep(&rest, "\n"));
    REQUIRE(lines.items);
    qsort(lines.items, lines.count, sizeof *lines.items, compare_lines);
    for (unsigned i = 0; i < lines.count; i++) {
        write_bytes(&writer, lines.items[i], strlen(lines.items[i]));
        write_u8(&writer, '\n');
    }
    write_u8(&writer, '\0');
    state_configuration_write(&writer, server_state(knitd.server));
    text_list_clear(&lines);
    free(dump);
    return writer;
}

void round_trip_restart(bool makes_new_file)
{
    struct writer before;
    struct writer after;

    /* What is overdue would not come back. The first call ends a round that is under way. */
    flow_expire_some(switch_tables(), clock_now_ns(), SIZE_MAX);
    flow_expire_some(switch_tables(), clock_now_ns(), SIZE_MAX);
    before = describe_state();
    switch_restart(makes_new_file);
    after = describe_state();
    if (before.size != after.size || memcmp(before.bytes, after.bytes, before.size) != 0)
        script_fail("a restart has changed the configuration, or this:%sto this:%s", before.bytes,
                    after.bytes);
    free(before.bytes);
    free(after.bytes);
}
