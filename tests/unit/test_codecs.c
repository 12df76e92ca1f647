/* What the switch writes of its tables, on the wire and as text, it must be able to read. */
#include "support.h"

#include "lib/memory.h"
#include "lib/text.h"
#include "openflow/codec/action_codec.h"
#include "openflow/text/action_text.h"
#include "tables/action_check.h"
#include "tables/cascade.h"
#include "tables/flow.h"

static struct action_store store;
static struct error error;
static const struct syntax syntax = {.actions = &store, .error = &error};

static struct action_list parse_actions(const char *text)
{
    char *copy = memory_format("%s", text);
    struct instructions instructions;

    if (!action_text_parse_instructions(&syntax, copy, &instructions))
        fail_msg("%s: %s", text, error.text);
    free(copy);
    return instructions.apply;
}

static void assert_actions_are(struct action_list list, const char *expected)
{
    struct text_builder builder;
    char *text;

    action_text_print_list(text_builder_start(&builder), list);
    text = text_builder_finish(&builder);
    assert_string_equal(text, expected);
    free(text);
}

static void openflow_1_0_enqueues_only_to_ports_that_have_queues(void **state)
{
    struct writer writer = {.version = OFP_VERSION_1_0};
    struct action_list list;

    actions_write(&writer, parse_actions("set_queue:1,normal,pop_queue,enqueue:2:1"));
    assert_int_equal(actions_read(&(struct reader){writer.bytes, writer.size}, writer.version, &store, &list),
                     ACCEPTED);
    assert_actions_are(list, "set_queue:1,NORMAL,pop_queue,set_queue:1,output:2,pop_queue");
    free(writer.bytes);
}

/* The state file can mark any action as OpenFlow 1.0's. */
static void every_loose_action_that_is_accepted_has_a_text(void **state)
{
    unsigned n_accepted = 0;

    for (unsigned i = 0; i < ACTION_STANDARD_TYPES + FIELD_STANDARD_COUNT; i++) {
        struct action action = {.type = i < ACTION_STANDARD_TYPES ? i : ACTION_SET_FIELD,
                                .field = i < ACTION_STANDARD_TYPES ? 0 : i - ACTION_STANDARD_TYPES,
                                .is_loose = true};
        struct text_builder builder;
        struct action_list copy;
        char *text;

        if (!action_infos[action.type].name || action_check(&action) != ACCEPTED)
            continue;
        n_accepted++;
        action_text_print(text_builder_start(&builder), &action);
        text = text_builder_finish(&builder);
        copy = parse_actions(text);
        assert_true(copy.count == 1 && copy.items[0].is_loose && copy.items[0].type == action.type);
        assert_int_equal(copy.items[0].field, field_as_tcp(action.field));
        free(text);
    }
    assert_int_equal(n_accepted, 15);
}

static void only_an_output_to_controllers_has_an_id(void **state)
{
    struct action action = {.type = ACTION_OUTPUT, .argument = 2, .delivery.controller_id = 7};

    assert_int_equal(action_check(&action), REFUSED_ACTION_BAD_ARGUMENT);
    action.argument = PORT_CONTROLLER;
    assert_int_equal(action_check(&action), ACCEPTED);
}

static void a_restored_match_must_be_one_that_openflow_can_say(void **state)
{
    static const struct {
        struct {
            enum field_id id;
            uint64_t value;
            uint64_t mask;
        } terms[3];
        bool is_sound;
    } cases[] = {
        {{{FIELD_ETH_TYPE, ETH_P_IP, 0xffff}, {FIELD_IP_PROTO, 6, 0xff}, {FIELD_TCP_SRC, 0, 0x100}}, true},
        {{{FIELD_ETH_TYPE, ETH_P_IP, 0xffff}, {FIELD_IP_PROTO, 1, 0xff}, {FIELD_ICMPV4_TYPE, 0, 1}}},
        {{{FIELD_ETH_TYPE, 1, 1}}},
        {{{FIELD_ETH_TYPE, ETH_P_IP, 0xffff}, {FIELD_IPV4_SRC, 1, 1}, {FIELD_ETH_TYPE, 1, 0xffff}}},
        {{{FIELD_IN_PORT, PORT_LOCAL, 0xffff}}, true},
        {{{FIELD_IN_PORT, PORT_MAX + 1, 0xffff}}},
    };
    struct tables *tables = tables_create(1);

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct flow_spec spec = {.is_restored = true};

        for (size_t j = 0; j < ARRAY_SIZE(cases[i].terms); j++)
            match_add(&spec.match, cases[i].terms[j].id, cases[i].terms[j].value, cases[i].terms[j].mask);
        assert_int_equal(flow_add(tables, &spec), cases[i].is_sound ? ACCEPTED : REFUSED_MATCH_BAD_MASK);
    }
    cascade_destroy_tables(tables);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(openflow_1_0_enqueues_only_to_ports_that_have_queues),
        cmocka_unit_test(every_loose_action_that_is_accepted_has_a_text),
        cmocka_unit_test(only_an_output_to_controllers_has_an_id),
        cmocka_unit_test(a_restored_match_must_be_one_that_openflow_can_say),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
