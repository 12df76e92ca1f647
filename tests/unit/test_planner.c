/* The planner against pretend devices. After every single step, whatever a device would do with a packet must
 * be what software would have done before the change or does after it. */
#include "rig.h"

#include "lib/memory.h"
#include "offload/review.h"
#include "tables/transaction.h"

#define N_KEYS 64 /* six bits: three of the source address, and three of the destination */
#define MOST_IN_DEVICE 64
#define N_SEEDS 400
#define N_CHANGES 60
#define TIED UINT64_MAX

/* A flow's priority, match and output as one number; 0 for none. */
typedef uint64_t fate_t;

static struct {
    struct backend backend;
    struct held {
        const struct entry *entry;
        struct match match;
        unsigned rank;
        fate_t fate; /* 0 for a guard */
    } held[MOST_IN_DEVICE];
    unsigned count;
    unsigned hidden_capacity;
    unsigned rejection_odds; /* one in so many, or 0 */
} device;

static struct planner *planner;
static struct offload_context *context;
static struct flow_key keys[N_KEYS];
static fate_t fates_before[N_KEYS];
static uint64_t n_acted;

static fate_t fate_of(const struct flow *flow, unsigned output)
{
    struct match match;

    rule_get_match(flow_rule(flow), &match);
    return hash_bytes((uint64_t)rule_priority(flow_rule(flow)) << 16 | output, &match, sizeof match);
}

static fate_t fate_in_software(const struct flow_key *key)
{
    const struct flow *flow;
    uint32_t rank = 0;
    fate_t fate = 0;

    TAILQ_FOREACH (flow, &fabric.tables->flow_tables[0].flows, siblings) {
        if (flow_rule(flow)->rank < rank || !rule_matches(flow_rule(flow), key) || !flow_program(flow))
            continue;
        fate = flow_rule(flow)->rank == rank ? TIED : fate_of(flow, flow_program(flow)->actions[0].argument);
        rank = flow_rule(flow)->rank;
    }
    return fate;
}

static fate_t fate_in_device(const struct flow_key *key)
{
    unsigned rank = 0;
    fate_t fate = 0;

    for (const struct held *held = device.held; held < device.held + device.count; held++) {
        struct match packet = {.value = *key};

        memset(&packet.mask, 0xff, sizeof packet.mask);
        if (held->rank < rank || !match_contains(&held->match, &packet))
            continue;
        assert_true(held->rank > rank || !device.backend.abilities.n_levels);
        fate = held->rank > rank ? held->fate : 0;
        rank = held->rank;
    }
    return fate;
}

/* In a transaction the lists have its changes already, which packets must not see. */
static void check_step(void)
{
    for (unsigned i = 0; i < N_KEYS; i++) {
        fate_t fate = fate_in_device(&keys[i]);

        if (fate && fate != fates_before[i])
            assert_true(!fabric.tables->journal.is_open && fate == fate_in_software(&keys[i]));
    }
}

static void check_agreement(void)
{
    for (unsigned i = 0; i < N_KEYS; i++) {
        fate_t fate = fate_in_device(&keys[i]);

        fates_before[i] = fate_in_software(&keys[i]);
        assert_true(!fate || fate == fates_before[i]);
        n_acted += fate != 0;
    }
}

static struct held *find_held(const struct entry *entry)
{
    struct held *held = device.held;

    while (held < device.held + device.count && held->entry != entry)
        held++;
    return held;
}

static bool can_match(enum field_id field, const struct match *match)
{
    return field != FIELD_ETH_SRC || match->mask.eth_src[5] < 4;
}

static struct skip_reason put(struct backend *backend, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions)
{
    const unsigned n_levels = backend->abilities.n_levels;
    struct held *held = find_held(entry);
    const bool is_new = held == device.held + device.count;

    assert_true(is_new ? device.count < backend->abilities.capacity : !n_levels);
    if (is_new && device.count == device.hidden_capacity)
        return (struct skip_reason){SKIP_FULL};
    if ((is_new || role != ROLE_GUARD) && device.rejection_odds && random_below(device.rejection_odds) == 0)
        return (struct skip_reason){SKIP_REFUSED};
    assert_true(!n_levels || entry->level < n_levels);
    device.count += is_new;
    *held = (struct held){entry, .rank = n_levels ? n_levels - entry->level : entry->priority + 1U};
    entry_get_match(entry, &held->match);
    if (role != ROLE_GUARD)
        held->fate =
            fate_of(entry->top->flow, hw_actions ? hw_actions->apply.target
                                                 : flow_program(entry->top->flow)->actions[0].argument);
    check_step();
    return NO_SKIP_REASON;
}

static void remove_entry(struct backend *backend, struct entry *entry)
{
    struct held *held = find_held(entry);

    assert_true(held < device.held + device.count);
    *held = device.held[--device.count];
    check_step();
}

static void collect_entry(struct backend *backend, struct entry *entry)
{
    assert_true(find_held(entry)->fate);
}

static void on_enter(struct offload_hooks *hooks, struct flow *flow)
{
    planner_enter(planner, flow);
}

static void on_leave(struct offload_hooks *hooks, struct flow *flow)
{
    planner_leave(planner, flow);
    if (!fabric.tables->journal.is_open)
        check_agreement();
}

static void on_collect(struct offload_hooks *hooks, const struct flow *flow)
{
    planner_collect(planner, flow);
}

/* Software has had the new tables since before the call. */
static void on_settle(struct offload_hooks *hooks)
{
    check_agreement();
    planner_settle(planner);
}

static void start(struct abilities abilities)
{
    static const struct backend_ops ops = {can_match, put, remove_entry, collect_entry};
    static struct offload_hooks hooks = {on_enter, on_leave, NULL, on_collect, on_settle};
    static struct offload_port usable = {.is_live = true};

    create_switch(NULL);
    memset(&device, 0, sizeof device);
    memset(fates_before, 0, sizeof fates_before);
    device.backend = (struct backend){&ops, abilities};
    device.hidden_capacity = MOST_IN_DEVICE;
    context = memory_zeroed(sizeof *context);
    context->n_receiving = 1;
    for (unsigned number = 1; number <= N_PORTS; number++)
        context->by_number[number] = &usable;
    for (unsigned i = 0; i < N_KEYS; i++) {
        keys[i].eth_src[5] = i / 8;
        keys[i].eth_dst[5] = i % 8;
    }
    planner = memory_zeroed(sizeof *planner);
    planner_init(planner, &device.backend, fabric.tables, context);
    tables_set_offload_hooks(fabric.tables, &hooks);
}

static void finish(void)
{
    destroy_switch(NULL);
    assert_int_equal(device.count + planner->plan.entries.count, 0);
    free(planner);
    free(context);
}

static void change_a_flow(void)
{
    struct action output =
        compiled(ACTION_OUTPUT, random_below(5) ? 1 + random_below(N_PORTS) : PORT_CONTROLLER);
    struct flow_spec spec = {.priority = random_below(12), .instructions.apply = {&output, 1}};
    struct flow_filter filter = flow_filter_all();
    const struct flow *known = TAILQ_FIRST(&fabric.tables->flow_tables[0].flows);

    for (unsigned n = random_below(fabric.tables->flow_tables[0].n_flows + 1); n > 0; n--)
        known = TAILQ_NEXT(known, siblings);
    if (!known || random_below(2)) {
        match_add(&spec.match, FIELD_ETH_SRC, random_bits(), random_below(2) ? random_below(8) : 3);
        match_add(&spec.match, FIELD_ETH_DST, random_bits(), random_below(2) ? random_below(8) : 7);
        assert_int_equal(flow_add(fabric.tables, &spec), ACCEPTED);
        return;
    }
    rule_get_match(flow_rule(known), &filter.match);
    filter.strict = true;
    filter.priority = rule_priority(flow_rule(known));
    spec.match = filter.match;
    if (random_below(3) == 0)
        flow_delete(fabric.tables, &filter, REMOVED_BY_REQUEST);
    else if (random_below(2))
        assert_int_equal(flow_modify(fabric.tables, &filter, &spec), ACCEPTED);
    else
        assert_int_equal(flow_add(fabric.tables, &spec), ACCEPTED);
}

static void pretend_traffic(void)
{
    const struct flow *flow;

    TAILQ_FOREACH (flow, &fabric.tables->flow_tables[0].flows, siblings)
        counter_add(&pipeline->counters->by_rule[flow->entry.rule],
                    random_below(3) ? 0 : 1 << random_below(16), 0);
}

static void change_something(struct review *review, uint64_t now_ns)
{
    switch (random_below(8)) {
    case 0:
        transaction_begin(fabric.tables);
        for (unsigned n = 1 + random_below(6); n > 0; n--)
            change_a_flow();
        (random_below(3) ? transaction_commit : transaction_abort)(fabric.tables);
        break;
    case 1:
        pretend_traffic();
        review_run(review, now_ns);
        break;
    case 2:
        planner_settle(planner);
        break;
    default:
        change_a_flow();
    }
    check_agreement();
}

static void no_step_lets_a_device_act_for_the_wrong_flow(void **state)
{
    for (unsigned seed = 0; seed < N_SEEDS; seed++) {
        const bool has_levels = seed % 2;
        struct review review;

        random_start(seed);
        start((struct abilities){2 + random_below(40), .edits = EDITS_ALL, .marks = has_levels,
                                 .gives_back = !has_levels,
                                 .n_levels = has_levels ? 1 + random_below(12) : 0});
        device.hidden_capacity = random_below(2) ? MOST_IN_DEVICE : 1 + random_below(20);
        device.rejection_odds = random_below(2) ? 0 : 2 + random_below(20);
        review = (struct review){planner};
        for (unsigned i = 1; i <= N_CHANGES; i++)
            change_something(&review, clock_now_ns() + i * NS_PER_SECOND);
        finish();
    }
    assert_true(n_acted > N_SEEDS * N_CHANGES * N_KEYS / 10);
}

static void a_device_with_room_ends_up_with_every_flow_that_it_can_run(void **state)
{
    for (unsigned seed = 0; seed < N_SEEDS / 4; seed++) {
        const bool has_levels = seed % 2;
        struct review review;
        const struct flow *flow;

        random_start(seed);
        start((struct abilities){MOST_IN_DEVICE, .edits = EDITS_ALL, .gives_back = !has_levels,
                                 .n_levels = has_levels * 64});
        review = (struct review){planner};
        for (unsigned i = 1; i <= N_CHANGES; i++)
            change_something(&review, clock_now_ns() + i * NS_PER_SECOND);
        for (unsigned i = 0; review_run(&review, clock_now_ns()) == REVIEW_SOON_MS; i++)
            assert_true(i < 100);
        TAILQ_FOREACH (flow, &fabric.tables->flow_tables[0].flows, siblings) {
            struct skip_reason skip_reason;
            enum entry_role role = planner_explain(flow, &skip_reason);

            assert_int_equal(role == ROLE_FULL, skip_reason.kind == SKIP_NONE);
            assert_true(!skip_reason_may_pass(skip_reason) || skip_reason.kind == SKIP_TIE);
        }
        finish();
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_step_lets_a_device_act_for_the_wrong_flow),
        cmocka_unit_test(a_device_with_room_ends_up_with_every_flow_that_it_can_run),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
