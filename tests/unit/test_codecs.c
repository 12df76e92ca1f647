/* What the switch writes of its tables, on the wire and as text, it must be able to read. */
#include "support.h"

#include "openflow/action_text.h"
#include "openflow/codec_1_0.h"
#include "runtime/memory.h"
#include "runtime/text.h"

static struct action_store store;
static struct port_map no_ports;
static struct error error;
static const struct syntax syntax = {&no_ports, &store, &error};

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

    codec_1_0_write_actions(&writer, parse_actions("set_queue:1,normal,flood,all,controller:9,output:2"));
    assert_int_equal(codec_1_0_read_actions(&(struct reader){writer.bytes, writer.size}, &store, &list),
                     ACCEPTED);
    assert_actions_are(list, "NORMAL,FLOOD,ALL,CONTROLLER:9,set_queue:1,output:2,pop_queue");
    free(writer.bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(openflow_1_0_enqueues_only_to_ports_that_have_queues),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
