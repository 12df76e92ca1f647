/* How HDDP's chart is merged with eTDP's map, and which differences between two maps are events. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lib/memory.h"
#include "protocols/hddp/hddp_survey.h"
#include "root/graph.h"

#define ONE "'00:00:00:00:00:01'"
#define TWO "'00:00:00:00:00:02'"
#define LINK "'source':" ONE ",'target':" TWO ",'source_port':3"

/* With single quotes for double ones. */
static json_t *parse(const char *text)
{
    char *copy = memory_format("%s", text);
    json_t *parsed;

    for (char *c = copy; (c = strchr(c, '\''));)
        *c = '"';
    parsed = json_loads(copy, 0, NULL);
    free(copy);
    assert_non_null(parsed);
    return parsed;
}

/* Takes over the value. */
static void expect(json_t *value, const char *text)
{
    json_t *expected = parse(text);

    assert_true(json_equal(value, expected));
    json_decref(expected);
    json_decref(value);
}

static void note_event(void *events, const char *event, json_t *details)
{
    json_array_append_new(events, json_pack("[so]", event, details));
}

static json_t *compare(const char *before_text, const char *after_text)
{
    json_t *before = parse(before_text);
    json_t *after = parse(after_text);
    json_t *events = json_array();

    graph_compare(before, after, note_event, events);
    json_decref(before);
    expect(after, after_text);
    return events;
}

static void test_ports_and_last_sights_are_neither_events_nor_in_them(void **state)
{
    const char *before = "{'nodes':[{'id':'a','ports':[1],'last_seen_ms':1}]}";

    expect(compare(before, "{'nodes':[{'id':'a','ports':[2],'last_seen_ms':2}]}"), "[]");
    expect(compare(before, "{'nodes':[{'id':'a','ports':[2],'name':'n'}]}"),
           "[['node-changed',{'id':'a','name':'n'}]]");
    expect(compare(before, "{'nodes':[{'id':'b','last_seen_ms':2}]}"),
           "[['node-removed',{'id':'a'}],['node-added',{'id':'b'}]]");
}

static void test_draining_a_link_changes_it(void **state)
{
    const char *drained = "{'links':[{" LINK ",'drained':true}]}";
    const char *plain = "{'links':[{" LINK "}]}";

    expect(compare(plain, drained), "[['link-changed',{" LINK ",'drained':true}]]");
    expect(compare(drained, plain), "[['link-changed',{" LINK "}]]");
    expect(compare(plain, "{'links':[{" LINK ",'delay_us':5}]}"), "[]");
}

static void test_a_device_that_etdp_reports_as_attached_and_that_speaks_hddp_appears_once(void **state)
{
    json_t *graph = parse("{'nodes':[{'id':" ONE ",'kind':'switch','dpid':'0000000000000001'},"
                          "{'id':" TWO ",'kind':'host','found_by':'lldp','last_seen_ms':1}],"
                          "'links':[{" LINK ",'target_port':0}]}");
    struct hddp_switch owner = {.id = 1};
    struct hddp_chart chart = {0};

    hddp_chart_set_owner(&chart, 1, &owner);
    hddp_chart_see(&chart, (struct hddp_chart_place){1, 3}, (struct hddp_chart_place){2, 7}, true);
    graph_add_chart(graph, &chart, 9);
    hddp_chart_release(&chart);
    expect(graph, "{'nodes':[{'id':" ONE ",'kind':'switch','dpid':'0000000000000001'},"
                  "{'id':" TWO ",'kind':'bridge','device_type':2}],"
                  "'links':[{" LINK ",'target_port':7,'delay_us':null}]}");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_ports_and_last_sights_are_neither_events_nor_in_them),
        cmocka_unit_test(test_draining_a_link_changes_it),
        cmocka_unit_test(test_a_device_that_etdp_reports_as_attached_and_that_speaks_hddp_appears_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
