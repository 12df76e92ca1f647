/* What the switch writes of its tables, on the wire and as text, it must be able to read. */
#include "support.h"

#include "lib/memory.h"
#include "lib/text.h"
#include "openflow/codec/action_codec.h"
#include "openflow/codec/match_codec.h"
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

static const uint8_t versions[] = {OFP_VERSION_1_0, OFP_VERSION_1_3, OFP_VERSION_1_4, OFP_VERSION_1_5};

static const char *const extensions[] = {
    "resubmit:1,resubmit(2,3),exit",
    "push:xxreg1[3..99],pop:reg0[1..9],move:actset_output[0..7]->eth_src[8..15]",
    "output:reg3[0..15],output(port=2,max_len=99)",
    "clone(dec_ttl(1,2,3,4,5,6,7,8,9),clone(group:1),push_mpls:0x8847),set_mpls_ttl:3",
    "note:01.02.03.04.05.06.07.08.09.0a.0b.0c.0d.0e.0f.10.11.12.13.14.15.16",
    "conjunction(7,2/3)",
    "fin_timeout(idle_timeout=1,hard_timeout=2),check_pkt_larger(99)->reg1[31]",
    "multipath(nw_dst,1,iter_hash,5,2,xreg1[30..40])",
    "bundle(eth_src,1,hrw,ofport,members:1,2,3),bundle_load(nw_src,0,hrw,ofport,reg0[],members:)",
    "controller(id=1),controller(reason=no_match),controller(max_len=1,id=2,userdata=03,pause,meter_id=4)",
    "learn(table=2,cookie=3,fin_idle_timeout=4,xxreg0[]=5,load:6->reg0[1..3],eth_dst=eth_src,output:reg1[])",
    "learn(limit=1,result_dst=reg2[5],delete_learned)",
    "load:5->reg0[4..7],load:0x100a->vlan_tci[0..12],load:3->vlan_tci[12..15],load:1->vlan_vid[0]",
};

static void extension_actions_read_back_as_they_were_in_every_version(void **state)
{
    for (size_t i = 0; i < ARRAY_SIZE(extensions) * ARRAY_SIZE(versions); i++) {
        const struct action_list list = parse_actions(extensions[i / ARRAY_SIZE(versions)]);
        struct writer writer = {.version = versions[i % ARRAY_SIZE(versions)]};
        struct action_list copy;

        actions_write(&writer, list);
        assert_int_equal(
            actions_read(&(struct reader){writer.bytes, writer.size}, writer.version, &store, &copy),
            ACCEPTED);
        assert_int_equal(copy.count, list.count);
        for (unsigned j = 0; j < list.count; j++)
            copy.items[j].spelling = list.items[j].spelling;
        assert_memory_equal(copy.items, list.items, list.count * sizeof *list.items);
        free(writer.bytes);
    }
}

static void clones_on_the_wire_nest_only_so_deep(void **state)
{
    static struct action clones[MAX_CLONE_NESTING + 1];
    struct writer writer = {.version = OFP_VERSION_1_3};
    struct action_list list;

    for (unsigned i = 0; i < ARRAY_SIZE(clones); i++)
        clones[i] = (struct action){ACTION_CLONE, .n_parts = MAX_CLONE_NESTING - i};
    for (unsigned skipped = 0; skipped < 2; skipped++) {
        writer.size = 0;
        actions_write(&writer, (struct action_list){clones + skipped, ARRAY_SIZE(clones) - skipped});
        assert_int_equal(
            actions_read(&(struct reader){writer.bytes, writer.size}, writer.version, &store, &list),
            skipped ? ACCEPTED : REFUSED_ACTION_TOO_MANY);
        assert_int_equal(store.nesting, 0);
    }
    free(writer.bytes);
}

static void a_subfield_too_wide_for_the_wire_is_refused(void **state)
{
    struct action action = {ACTION_OUTPUT_FIELD, .move.source = subfield_whole(FIELD_XXREG0)};
    struct action_list list = action_store_start_list(&store);

    assert_int_equal(action_store_append(&store, &list, &action), REFUSED_ACTION_BAD_SET_LENGTH);
}

static void a_context_has_the_pipeline_fields_and_no_others(void **state)
{
    const struct flow_key key = {.in_port = htobe16(PORT_LOCAL),
                                 .metadata = 1,
                                 .tunnel_id = 2,
                                 .pkt_mark = 3,
                                 .registers = {[1] = 4, [14] = 5}};

    for (size_t i = 0; i < ARRAY_SIZE(versions); i++) {
        struct writer writer = {.version = versions[i]};
        struct flow_key copy;

        match_write_context(&writer, &key);
        assert_int_equal(match_read_context((struct reader){writer.bytes, writer.size}, &copy), ACCEPTED);
        assert_memory_equal(&copy, &key, sizeof key);
        oxm_write(&writer, (struct oxm){FIELD_ETH_SRC, key.eth_src});
        assert_int_equal(match_read_context((struct reader){writer.bytes, writer.size}, &copy),
                         REFUSED_REQUEST_PIPELINE_FIELDS_ONLY);
        free(writer.bytes);
    }
}

static void nxm_has_a_cookie_only_where_one_is_wanted(void **state)
{
    static const uint8_t entries[24] = {0x00, 0x01, 0x3d, 0x10, [11] = 5, [19] = 7};
    const struct reader reader = {entries, sizeof entries};
    struct reader copies[] = {reader, reader};
    struct match match;
    uint64_t cookie;
    uint64_t mask;

    assert_int_equal(match_read_nxm(&copies[0], 20, &match, &cookie, &mask), ACCEPTED);
    assert_true(cookie == 5 && mask == 7 && reader_is_finished(&copies[0]));
    assert_int_equal(match_read_nxm(&copies[1], 20, &match, NULL, NULL), REFUSED_MATCH_BAD_FIELD);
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
        cmocka_unit_test(extension_actions_read_back_as_they_were_in_every_version),
        cmocka_unit_test(clones_on_the_wire_nest_only_so_deep),
        cmocka_unit_test(a_subfield_too_wide_for_the_wire_is_refused),
        cmocka_unit_test(a_context_has_the_pipeline_fields_and_no_others),
        cmocka_unit_test(nxm_has_a_cookie_only_where_one_is_wanted),
        cmocka_unit_test(every_loose_action_that_is_accepted_has_a_text),
        cmocka_unit_test(only_an_output_to_controllers_has_an_id),
        cmocka_unit_test(a_restored_match_must_be_one_that_openflow_can_say),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
