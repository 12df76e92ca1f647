/* The rules by which a root judges what leaves its map, on a simulated clock. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "lib/log.h"
#include "lib/text.h"
#include "root/diagnosis.h"

#define ROOT_ID "0"

static struct registry *registry;
static struct registry_time now;
static int64_t serial_seen;

static void pass(unsigned ms)
{
    for (; ms > 0; ms -= 10) {
        now.monotonic_ms += 10;
        now.unix_ms += 10;
        diagnosis_run(registry, ROOT_ID, now);
    }
}

/* A node is a character, and one from 'a' on runs no agent. A link is its source, that one's port, its target
 * and that one's port, and then perhaps 'd' for drained, 's' for shared or 'w' for wireless. */
static void show(const char *ids, const char *words, unsigned ms)
{
    json_t *nodes = json_array();
    json_t *links = json_array();
    json_t *graph = json_pack("{so so}", "nodes", nodes, "links", links);

    for (const char *id = ids; *id; id++)
        json_array_append_new(nodes,
                              json_pack("{ss# ss*}", "id", id, 1, "found_by", *id >= 'a' ? "lldp" : NULL));
    for (const char *at = words; *at; at += strcspn(at, " "), at += *at == ' ')
        json_array_append_new(links, json_pack("{ss# si ss# si sb sb sb}", "source", at, 1, "source_port",
                                               at[1] - '0', "target", at + 2, 1, "target_port", at[3] - '0',
                                               "drained", at[4] == 'd', "shared", at[4] == 's', "wireless",
                                               at[4] == 'w'));
    registry_observe(registry, graph, now);
    diagnosis_welcome_new(registry, now);
    json_decref(graph);
    pass(ms);
}

/* The events since the last call. The caller frees the result. */
static char *take_news(void)
{
    json_t *events = history_list(&registry->history, (size_t)(registry->history.last_serial - serial_seen));
    struct text_builder builder;
    FILE *stream = text_builder_start(&builder);
    json_t *event;
    size_t i;

    json_array_foreach (events, i, event)
        fprintf(stream, "%s%s %s%s%s", i > 0 ? ", " : "", registry_text(event, "event"),
                registry_text(event, "id"), registry_text(event, "source"), registry_text(event, "target"));
    serial_seen = registry->history.last_serial;
    json_decref(events);
    return text_builder_finish(&builder);
}

static void assert_news(const char *wanted)
{
    char *news = take_news();

    assert_string_equal(news, wanted);
    free(news);
}

static void begin_with(const char *ids, const char *links)
{
    show(ids, links, 5000);
    free(take_news());
}

static enum registry_cause cause_of(const char *id)
{
    return registry_find_node(registry, id)->cause;
}

static int start(void **state)
{
    log_set_level("error");
    now = (struct registry_time){1000, INT64_C(1700000000000)};
    registry = registry_create(now);
    serial_seen = 0;
    return 0;
}

static int stop(void **state)
{
    registry_destroy(registry);
    return 0;
}

static void discovery_and_brief_losses_leave_only_the_new_nodes(void **state)
{
    show("012", "0111 1221", 1000);
    show("012", "0111 1221 0222", 5000);
    show("01", "0111", 100);
    show("012a", "0111 1221 0222 23a0", 100);
    show("012", "0111 1221 0222", 5000);
    assert_news("node-added 0, node-added 1, node-added 2");
    show("012", "0111 1221 0222 1323", 300);
    assert_news("link-added 12");
    show("0123", "0111 1221 0222 1323 2431", 10);
    show("012", "0111 1221 0222 1323", 1000);
    assert_news("node-added 3, link-down 23, node-down 3");
}

static void a_death_that_comes_in_steps_gives_each_node_one_event(void **state)
{
    begin_with("012345", "0111 0221 1231 2232 3341 4251");
    show("012345", "0111 0221 2232 3341 4251", 20);
    show("012", "0111 0221", 10000);
    assert_news("link-down 13, link-down 23, node-down 3, node-unreachable 4, node-unreachable 5");
    assert_int_equal(cause_of("3"), REGISTRY_LINKS_FAILED);

    show("0123", "0111 0221 1231 2232", 2500);
    assert_news("node-up 3, link-up 13, link-up 23");
    show("01234", "0111 0221 1231 2232 3341", 2500);
    assert_news("node-up 4");
    pass(1000);
    assert_news("link-down 45, node-down 5");
    assert_int_equal(cause_of("5"), REGISTRY_LINK_FAILED);
}

static void a_node_stays_down_only_once_it_has_been_for_a_while(void **state)
{
    begin_with("01234", "0111 1221 2231 2341");
    show("0124", "0111 1221 2341", 3000);
    show("012", "0111 1221", 500);
    free(take_news());
    show("01", "0111", 10000);
    assert_news("link-down 12, node-unreachable 4, node-down 2");
    assert_int_equal(registry_find_node(registry, "3")->entry.state, REGISTRY_DOWN);
}

static void a_link_that_a_node_outlived_is_no_sign_of_its_death(void **state)
{
    begin_with("0123", "0111 1221 2231 1332");
    show("0123", "0111 1221 2231", 500);
    show("01", "0111", 10000);
    assert_news("link-down 13, link-down 12, node-down 2, node-unreachable 3");
}

static void a_drained_link_or_the_roots_last_takes_the_blame(void **state)
{
    begin_with("0123", "0111 1221d 0231");
    show("013", "0111 0231", 10000);
    assert_news("link-down 12, node-unreachable 2");
    assert_int_equal(cause_of("2"), REGISTRY_DRAINED);
    show("01", "0111", 10000);
    assert_news("link-down 03, node-down 3");
    show("0", "", 10000);
    assert_news("link-down 01, node-unreachable 1");
    assert_int_equal(cause_of("1"), REGISTRY_ROOT_ALONE);
}

static void a_port_with_a_new_link_forgets_the_old_one(void **state)
{
    begin_with("012ac", "0111 1221 13a0 14c0s");
    show("012bd", "0111 1222 13b0 14d0s", 300);
    assert_news(
        "link-added 12, node-added b, node-added d, link-forgotten 12, link-forgotten 1a, link-down 1c, "
        "node-forgotten a, node-down c");
    assert_null(registry_find_node(registry, "a"));
}

static void a_wireless_link_counts_only_with_its_node(void **state)
{
    begin_with("0123", "0111 1221w 1231w 2131w");
    show("0123", "0111 1221w 2131w", 1000);
    assert_news("");
    assert_int_equal(registry->links.by_key.count, 3);
    show("012", "0111 1221w", 1000);
    assert_news("link-down 23, node-down 3");
    show("0123", "0111 1221w 1231w", 1000);
    assert_news("node-up 3, link-added 13, link-forgotten 23");
}

static void the_longest_absent_make_room(void **state)
{
    json_t *nodes = json_array();
    json_t *graph = json_pack("{so}", "nodes", nodes);

    begin_with("01", "");
    show("0", "", 300);
    for (unsigned i = 0; i < REGISTRY_MAX_ABSENT_NODES; i++)
        json_array_append_new(nodes, json_pack("{so}", "id", json_sprintf("%04x", i)));
    json_array_append_new(nodes, json_pack("{ss}", "id", ROOT_ID));
    registry_observe(registry, graph, now);
    json_decref(graph);
    pass(200);
    show("0", "", 200);
    assert_int_equal(registry->nodes.by_key.count, REGISTRY_MAX_ABSENT_NODES + 1);
    assert_null(registry_find_node(registry, "1"));
    assert_int_equal(registry->history.count, HISTORY_MAX_EVENTS);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(discovery_and_brief_losses_leave_only_the_new_nodes),
        TEST(a_death_that_comes_in_steps_gives_each_node_one_event),
        TEST(a_node_stays_down_only_once_it_has_been_for_a_while),
        TEST(a_link_that_a_node_outlived_is_no_sign_of_its_death),
        TEST(a_drained_link_or_the_roots_last_takes_the_blame),
        TEST(a_port_with_a_new_link_forgets_the_old_one),
        TEST(a_wireless_link_counts_only_with_its_node),
        TEST(the_longest_absent_make_room),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
