/* Tasks and their turns with the event loop, and the hash set that never needs one. */
#include "support.h"

#include "lib/hash_set.h"
#include "lib/task.h"
#include "lib/timer.h"

#define N_LINKS 5000

struct errand {
    struct task task;
    char name;
    unsigned n_loop_turns; /* that it lasts */
    unsigned n_repeats;
};

static struct event_base *loop;
static char order[16];
static unsigned n_turns;

static void note(char letter)
{
    order[strlen(order)] = letter;
}

static void run_errand(struct task *task)
{
    struct errand *errand = CONTAINER_OF(task, struct errand, task);
    uint64_t give_up_ns = clock_now_ns() + 20 * TASK_SLICE_NS;

    note(errand->name);
    /* Where the loop is to turn no more, the time runs out. */
    for (unsigned end = n_turns + errand->n_loop_turns;
         n_turns < end && (loop || clock_now_ns() < give_up_ns);)
        task_yield();
    note('.');
    if (errand->n_repeats > 0) {
        errand->n_repeats--;
        task_submit(task);
    }
}

static void turn_loop(void)
{
    while (event_base_loop(loop, EVLOOP_ONCE) == 0)
        n_turns++;
}

static int start(void **state)
{
    memset(order, 0, sizeof order);
    *state = loop = event_base_new();
    tasks_start(loop);
    return 0;
}

static int stop(void **state)
{
    tasks_stop();
    event_base_free(*state);
    return 0;
}

static void tasks_run_whole_and_in_order_while_the_loop_turns(void **state)
{
    struct errand slow = {{run_errand}, 'a', .n_loop_turns = 5, .n_repeats = 1};
    struct errand quick = {{run_errand}, 'b'};
    struct errand last = {{run_errand}, 'c'};

    task_submit(&slow.task);
    task_submit(&quick.task);
    task_submit(&last.task);
    task_submit(&quick.task);
    assert_true(task_is_suspended() && task_is_unfinished(&slow.task));
    assert_string_equal(order, "a");
    turn_loop();
    assert_string_equal(order, "a.b.c.a.");
    assert_false(task_is_suspended());
}

static void a_cancelled_task_is_finished_or_never_begun(void **state)
{
    struct errand slow = {{run_errand}, 'a', .n_loop_turns = 1};
    struct errand cancelled = {{run_errand}, 'b'};
    struct errand last = {{run_errand}, 'c'};

    task_submit(&slow.task);
    task_submit(&cancelled.task);
    task_submit(&last.task);
    loop = NULL;
    task_cancel(&cancelled.task);
    task_cancel(&slow.task);
    assert_string_equal(order, "a.");
    loop = *state;
    turn_loop();
    assert_string_equal(order, "a.c.");
}

static void check_members(const struct hash_set *set, const struct hash_link *links, size_t n)
{
    size_t n_listed = 0;

    HASH_SET_FOREACH (link, set)
        n_listed++;
    assert_int_equal(n_listed, n);
    for (size_t i = 0; i < n; i++)
        assert_ptr_equal(hash_set_next_with_hash(set, NULL, links[i].hash), &links[i]);
}

static void a_hash_set_keeps_its_members_as_it_grows_and_shrinks(void **state)
{
    static struct hash_link links[N_LINKS];
    struct hash_set set = {0};

    random_start(0);
    for (size_t n = 0; n < N_LINKS; n++) {
        size_t n_buckets = set.n_buckets;

        hash_set_insert(&set, &links[n], random_bits());
        assert_true(n == 0 || set.n_buckets <= n_buckets + 1);
        if (n < 100 || n % 61 == 0)
            check_members(&set, links, n + 1);
    }
    for (size_t n = N_LINKS; n-- > 0;) {
        hash_set_remove(&set, &links[n]);
        if (n < 400 || n % 61 == 0)
            check_members(&set, links, n);
    }
    assert_null(set.buckets);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(tasks_run_whole_and_in_order_while_the_loop_turns, start, stop),
        cmocka_unit_test_setup_teardown(a_cancelled_task_is_finished_or_never_begun, start, stop),
        cmocka_unit_test(a_hash_set_keeps_its_members_as_it_grows_and_shrinks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
