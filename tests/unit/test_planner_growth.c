/* What planning costs in large tables, counted in steps of searching and calls to a pretend device. */
#include "rig.h"

#include "lib/memory.h"
#include "offload/review.h"
#include "offload/rte_flow/turnstile.h"
#include "tables/transaction.h"

#define FEW 1000
#define MANY (8 * FEW)
#define CAPACITY 4096
#define N_MASKS 64
#define N_LEVELS 64
#define FLOWS_PER_GROUP 10

enum device_kind {
    LIKE_XDP,
    LIKE_A_NIC,
    DEVICE_KINDS
};

static struct {
    struct backend backend;
    uint64_t n_calls;
    struct {
        const struct mask *mask;
        unsigned n_entries;
    } masks[N_MASKS];
} device;

static struct planner *planner;
static struct offload_context *context;

static bool can_match(enum field_id field, const struct match *match)
{
    return field != FIELD_METADATA;
}

/* False if the device is out of masks. */
static bool count_mask(const struct entry *entry, int change)
{
    unsigned place = N_MASKS;

    if (!device.backend.abilities.masks_per_table)
        return true;
    for (unsigned i = 0; i < N_MASKS; i++) {
        if (device.masks[i].n_entries > 0 ? device.masks[i].mask == entry->mask : place == N_MASKS)
            place = i;
    }
    if (place == N_MASKS)
        return false;
    device.masks[place].mask = entry->mask;
    device.masks[place].n_entries += change;
    return true;
}

static struct skip_reason put(struct backend *backend, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions)
{
    device.n_calls++;
    return (struct skip_reason){entry->role || count_mask(entry, 1) ? SKIP_NONE : SKIP_MASKS};
}

static void remove_entry(struct backend *backend, struct entry *entry)
{
    device.n_calls++;
    count_mask(entry, -1);
}

static void collect_entry(struct backend *backend, struct entry *entry)
{
    device.n_calls++;
}

static void on_enter(struct offload_hooks *hooks, struct flow *flow)
{
    planner_enter(planner, flow);
}

static void on_leave(struct offload_hooks *hooks, struct flow *flow)
{
    planner_leave(planner, flow);
}

static void on_regroup(struct offload_hooks *hooks, const struct group *group)
{
    planner_regroup(planner, group);
}

static void on_collect(struct offload_hooks *hooks, const struct flow *flow)
{
    planner_collect(planner, flow);
}

static void on_settle(struct offload_hooks *hooks)
{
    planner_settle(planner);
}

static void start(enum device_kind kind)
{
    static const struct backend_ops ops = {can_match, put, remove_entry, collect_entry};
    static struct offload_hooks hooks = {on_enter, on_leave, on_regroup, on_collect, on_settle};
    static struct offload_port usable = {.is_live = true};

    random_start(1);
    create_switch(NULL);
    memset(&device, 0, sizeof device);
    device.backend.ops = &ops;
    device.backend.abilities = kind == LIKE_XDP
                                   ? (struct abilities){CAPACITY, N_MASKS, .gives_back = true}
                                   : (struct abilities){CAPACITY, .marks = true, .n_levels = N_LEVELS};
    context = memory_zeroed(sizeof *context);
    context->n_receiving = 1;
    for (unsigned number = 1; number <= N_PORTS; number++)
        context->by_number[number] = &usable;
    planner = memory_zeroed(sizeof *planner);
    planner_init(planner, &device.backend, fabric.tables, context);
    tables_set_offload_hooks(fabric.tables, &hooks);
}

static void finish(void)
{
    destroy_switch(NULL);
    assert_int_equal(planner->plan.entries.count, 0);
    free(planner);
    free(context);
}

static void settle(void)
{
    while (!planner_is_settled(planner))
        planner_settle(planner);
}

static uint64_t work_so_far(void)
{
    return planner->plan.entries.n_steps + planner->plan.n_enqueued + device.n_calls;
}

static void add_prefix(struct flow_spec *spec, enum field_id field, uint32_t address, unsigned length)
{
    match_add(&spec->match, FIELD_ETH_TYPE, 0x0800, UINT16_MAX);
    match_add(&spec->match, field, address, (uint32_t)(UINT64_MAX << (32 - length)));
}

typedef void rule_maker(struct flow_spec *spec, unsigned serial);

static void access_rule(struct flow_spec *spec, unsigned serial)
{
    spec->priority = random_bits();
    add_prefix(spec, FIELD_IPV4_SRC, random_bits(), 8 + random_below(24));
    add_prefix(spec, FIELD_IPV4_DST, random_bits(), 8 + random_below(24));
    match_add(&spec->match, FIELD_IP_PROTO, 6, UINT8_MAX);
    if (serial % 2)
        match_add(&spec->match, FIELD_TCP_DST, random_bits(), UINT16_MAX);
}

static void route(struct flow_spec *spec, unsigned serial)
{
    spec->priority = serial ? 16 + random_below(9) : 0;
    add_prefix(spec, FIELD_IPV4_DST, random_bits(), spec->priority);
}

static void host_or_subnet_in_order(struct flow_spec *spec, unsigned serial)
{
    spec->priority = serial % 16 ? 32 : 28;
    add_prefix(spec, FIELD_IPV4_DST, 10 << 24 | serial, spec->priority);
}

static void rule_for_one_direction(struct flow_spec *spec, unsigned serial)
{
    match_add(&spec->match, FIELD_IN_PORT, 1 + serial % 2, UINT16_MAX);
    add_prefix(spec, serial % 2 ? FIELD_IPV4_SRC : FIELD_IPV4_DST, random_bits(), 32);
}

/* The device sees them all as one. */
static void rule_beyond_the_device(struct flow_spec *spec, unsigned serial)
{
    spec->priority = UINT16_MAX - serial;
    match_add(&spec->match, FIELD_METADATA, serial, UINT64_MAX);
}

static void rule_with_a_scattered_mask(struct flow_spec *spec, unsigned serial)
{
    const uint64_t kind = 1 + serial % (4 * N_MASKS);

    spec->priority = random_bits();
    match_add(&spec->match, FIELD_ETH_DST, random_bits(), (hash_mix(1, kind) | hash_mix(0, kind << 9)) >> 16);
}

/* Each overlaps half of the others. The sources come first and are above, in more masks than XDP has. */
static void crossing_rule(struct flow_spec *spec, unsigned serial)
{
    const bool is_source = serial % FEW < FEW / 2;

    spec->priority = 1 + is_source;
    match_add(&spec->match, is_source ? FIELD_ETH_SRC : FIELD_ETH_DST, (uint64_t)serial << 8,
              UINT64_C(0xffffffffff00) | (is_source ? serial % 256 : 0));
}

static void add_flow(struct flow_spec spec, struct action action)
{
    spec.instructions.apply = (struct action_list){&action, 1};
    assert_int_equal(flow_add(fabric.tables, &spec), ACCEPTED);
}

static struct flow_filter filter_for(const struct flow_spec *spec)
{
    struct flow_filter filter = flow_filter_all();

    filter.match = spec->match;
    filter.priority = spec->priority;
    filter.strict = true;
    return filter;
}

static void set_group(uint32_t id, enum group_type type, uint16_t port)
{
    struct group_table *groups = &fabric.tables->groups;
    struct action output = compiled(ACTION_OUTPUT, port);
    struct bucket_spec bucket = {0, PORT_ANY, GROUP_ID_ANY, {&output, 1}};
    const struct group_spec spec = {id, type, 1, &bucket};

    assert_int_equal((group_table_find(groups, id) ? group_table_modify : group_table_add)(groups, &spec),
                     ACCEPTED);
}

/* For each flow: to add it, change its group, modify it and delete it, with a barrier after each change. */
static uint64_t work_per_flow(enum device_kind kind, rule_maker *make, unsigned count)
{
    struct flow_spec *specs = memory_zeroed(count * sizeof *specs);
    const unsigned n_groups = count / FLOWS_PER_GROUP;
    struct action output = compiled(ACTION_OUTPUT, 1);
    uint64_t work;

    start(kind);
    for (unsigned id = 0; id < n_groups; id++)
        set_group(id, GROUP_INDIRECT, 2);
    for (unsigned i = 0; i < count; i++, settle()) {
        make(&specs[i], i);
        add_flow(specs[i], compiled(ACTION_GROUP, i % n_groups));
    }
    for (unsigned id = 0; id < n_groups; id++, settle())
        set_group(id, GROUP_INDIRECT, 3);
    for (unsigned i = 0; i < count; i++, settle()) {
        const struct flow_filter filter = filter_for(&specs[i]);

        specs[i].instructions.apply = (struct action_list){&output, 1};
        assert_int_equal(flow_modify(fabric.tables, &filter, &specs[i]), ACCEPTED);
    }
    for (unsigned i = 0; i < count; i++, settle()) {
        const struct flow_filter filter = filter_for(&specs[i]);

        flow_delete(fabric.tables, &filter, REMOVED_BY_REQUEST);
    }
    work = work_so_far() / count;
    finish();
    free(specs);
    return work;
}

static void eight_times_the_flows_take_under_twice_the_work_for_each(void **state)
{
    rule_maker *const makers[] = {access_rule, route, host_or_subnet_in_order, rule_for_one_direction,
                                  rule_beyond_the_device};

    for (enum device_kind kind = 0; kind < DEVICE_KINDS; kind++) {
        for (size_t i = 0; i < ARRAY_SIZE(makers); i++)
            assert_true(work_per_flow(kind, makers[i], MANY) < 2 * work_per_flow(kind, makers[i], FEW));
    }
}

/* Comparing each flow with all others, just once, would take MANY steps. */
static void rules_that_no_index_suits_cost_no_more_than_their_credit(void **state)
{
    for (enum device_kind kind = 0; kind < DEVICE_KINDS; kind++) {
        assert_true(work_per_flow(kind, crossing_rule, MANY) < MANY / 3);
        assert_true(work_per_flow(kind, rule_with_a_scattered_mask, MANY) < MANY / 3);
    }
}

static size_t count_with_skip_reason(enum skip_reason_kind kind)
{
    const struct flow *flow;
    size_t count = 0;

    TAILQ_FOREACH (flow, &fabric.tables->flow_tables[0].flows, siblings) {
        struct skip_reason skip_reason;

        planner_explain(flow, &skip_reason);
        count += skip_reason.kind == kind;
    }
    return count;
}

static void add_hosts(enum field_id field, unsigned count, uint16_t priority, struct action action)
{
    for (unsigned i = 0; i < count; i++) {
        struct flow_spec spec = {.priority = priority};

        add_prefix(&spec, field, i, 32);
        add_flow(spec, action);
    }
}

static void flows_that_were_too_costly_are_placed_by_the_review(void **state)
{
    struct review review;

    start(LIKE_A_NIC);
    review = (struct review){planner};
    add_hosts(FIELD_IPV4_SRC, 1000, 2, compiled(ACTION_OUTPUT, 2));
    add_hosts(FIELD_IPV4_DST, 1000, 1, compiled(ACTION_OUTPUT, 3));
    assert_true(count_with_skip_reason(SKIP_COST) > 0);
    while (review_run(&review, clock_now_ns()))
        assert_true(planner->plan.n_enqueued < 1000 * 1000);
    assert_int_equal(count_with_skip_reason(SKIP_NONE), 2000);
    finish();
}

static void a_change_to_a_group_stops_its_flows_at_once_and_retries_those_that_it_kept_out(void **state)
{
    start(LIKE_XDP);
    set_group(1, GROUP_INDIRECT, 2);
    add_hosts(FIELD_IPV4_DST, FEW, 1, compiled(ACTION_GROUP, 1));
    set_group(1, GROUP_ALL, 2);
    assert_int_equal(planner->plan.acting.count, 0);
    settle();
    assert_int_equal(count_with_skip_reason(SKIP_GROUP), FEW);
    set_group(1, GROUP_INDIRECT, 3);
    settle();
    assert_int_equal(planner->plan.acting.count, FEW);
    finish();
}

static void a_guard_that_finds_the_device_full_displaces_one_flow_and_not_all(void **state)
{
    uint64_t n_calls;

    start(LIKE_XDP);
    add_hosts(FIELD_IPV4_DST, CAPACITY, 1, compiled(ACTION_OUTPUT, 2));
    n_calls = device.n_calls;
    add_hosts(FIELD_IPV4_SRC, 1, 2, compiled(ACTION_OUTPUT, PORT_CONTROLLER));
    settle();
    assert_int_equal(planner->plan.acting.count, CAPACITY - 1);
    assert_int_equal(device.n_calls - n_calls, 2);
    finish();
}

static void nothing_is_placed_during_a_transaction_even_when_ports_change(void **state)
{
    struct offload_port *port;

    start(LIKE_XDP);
    port = context->by_number[2];
    context->by_number[2] = NULL;
    add_hosts(FIELD_IPV4_SRC, FEW, 2, compiled(ACTION_OUTPUT, 2));
    transaction_begin(fabric.tables);
    add_hosts(FIELD_IPV4_DST, FEW, 1, compiled(ACTION_OUTPUT, 3));
    context->by_number[2] = port;
    planner_revise(planner, false);
    planner_settle(planner);
    assert_int_equal(device.n_calls, 0);
    transaction_commit(fabric.tables);
    settle();
    assert_int_equal(planner->plan.acting.count, 2 * FEW);
    finish();
}

static void a_search_finds_what_a_comparison_with_every_entry_finds(void **state)
{
    enum {
        N_PLACES = 300
    };
    struct entry *held[N_PLACES] = {0};
    struct entries entries;
    size_t n_found = 0;

    random_start(2);
    entries_init(&entries);
    for (unsigned round = 0; round < 20 * N_PLACES; round++) {
        struct entry **place = &held[round % N_PLACES];
        const struct entry_search search = {random_below(ROLE_FULL), random_below(4), 3 + random_below(5),
                                            SIZE_MAX};
        struct entry_list found = {0};
        struct match match = {0};
        size_t n_expected = 0;
        size_t count;

        if (*place)
            entries_destroy(&entries, *place);
        for (count = entries.count; entries.count == count;) {
            for (unsigned i = 0; i < 4; i++) {
                const unsigned byte = 13 * random_below(10);

                match.mask.bytes[byte] = random_bits() & 0xa5;
                match.value.bytes[byte] = random_bits() & match.mask.bytes[byte];
            }
            *place = entries_intern(&entries, 0, &match, random_below(8));
        }
        assert_ptr_equal(entries_intern(&entries, 0, &match, 0), *place);
        (*place)->role = random_below(ROLE_FULL + 1);
        entry_refile(*place);
        assert_true(entries_find_overlaps(&entries, *place, search, &found));
        for (struct entry **other = held; other < held + N_PLACES && *other; other++) {
            struct match others;
            bool is_found = false;

            entry_get_match(*other, &others);
            for (size_t i = 0; i < found.count; i++)
                is_found |= found.items[i] == *other;
            n_expected += is_found;
            assert_int_equal(
                is_found, other != place && match_overlaps(&match, &others) &&
                              (search.least_role ? (*other)->role >= search.least_role : !(*other)->role) &&
                              (*other)->priority >= search.lowest && (*other)->priority <= search.highest);
        }
        assert_int_equal(found.count, n_expected);
        n_found += found.count;
        free(found.items);
    }
    assert_true(n_found > 20 * N_PLACES);
    for (unsigned i = 0; i < N_PLACES; i++)
        entries_destroy(&entries, held[i]);
    assert_null(entries.roots[0]);
}

static struct turnstile turnstile;
static bool has_had_turn;

static void *take_turn(void *unused)
{
    turnstile_enter(&turnstile);
    has_had_turn = true;
    turnstile_leave(&turnstile);
    return NULL;
}

static void a_thread_that_waits_for_the_nic_has_its_turn_when_the_planner_gives_way(void **state)
{
    pthread_t thread;

    turnstile = TURNSTILE_INITIALIZER;
    turnstile_enter(&turnstile);
    assert_int_equal(pthread_create(&thread, NULL, take_turn, NULL), 0);
    while (pthread_mutex_trylock(&turnstile.gate) == 0) {
        pthread_mutex_unlock(&turnstile.gate);
        sched_yield();
    }
    turnstile_give_way(&turnstile);
    assert_true(has_had_turn);
    turnstile_leave(&turnstile);
    pthread_join(thread, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_search_finds_what_a_comparison_with_every_entry_finds),
        cmocka_unit_test(eight_times_the_flows_take_under_twice_the_work_for_each),
        cmocka_unit_test(rules_that_no_index_suits_cost_no_more_than_their_credit),
        cmocka_unit_test(flows_that_were_too_costly_are_placed_by_the_review),
        cmocka_unit_test(a_change_to_a_group_stops_its_flows_at_once_and_retries_those_that_it_kept_out),
        cmocka_unit_test(a_guard_that_finds_the_device_full_displaces_one_flow_and_not_all),
        cmocka_unit_test(nothing_is_placed_during_a_transaction_even_when_ports_change),
        cmocka_unit_test(a_thread_that_waits_for_the_nic_has_its_turn_when_the_planner_gives_way),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
