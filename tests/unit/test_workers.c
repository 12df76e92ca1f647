/* Two forwarding threads while the rules never stop changing. This one also runs under ThreadSanitizer. */
#include "rig.h"

#include <pthread.h>

#include "base/rcu.h"
#include "pipeline/frame.h"
#include "tables/transaction.h"

#define N_FILTERS 300
#define N_CHANGES 3000
#define ADDRESSES_OFFSET 26
#define WATCHED_ADDRESS 0xf0000201 /* that no filter has as its source */

/* It sends the same frames again and again, since DPDK's pools synchronise in ways that the sanitizer misses.
 */
static struct forwarder {
    _Alignas(CACHE_LINE) struct pipeline *pipeline;
    struct rte_mbuf *frames[BURST];
    pthread_t thread;
    uint64_t n_received;
    uint64_t n_sent;
    _Atomic uint64_t n_bursts;
    atomic_uint watched_port; /* by which the first frame last left */
} forwarders[N_WORKERS];

static atomic_bool stopping;
static uint64_t counted_by_removed;

static void note_sent(struct port *port, struct pipeline *from, struct rte_mbuf **frames, unsigned n)
{
    struct forwarder *forwarder = &forwarders[from->worker_id];

    forwarder->n_sent += n;
    for (unsigned i = 0; i < n; i++) {
        if (frames[i] == forwarder->frames[0])
            forwarder->watched_port = port->number;
    }
}

static void *forward(void *context)
{
    struct forwarder *forwarder = context;

    rcu_reader_online(forwarder->pipeline->worker_id);
    while (!stopping) {
        ingress_receive(forwarder->pipeline, &ports[1], forwarder->frames, BURST);
        forwarder->n_received += BURST;
        forwarder->n_bursts++;
        rcu_reader_quiescent(forwarder->pipeline->worker_id);
        if (forwarder->n_bursts % 8 == 0)
            sched_yield(); /* there may be fewer CPUs than threads */
    }
    rcu_reader_offline(forwarder->pipeline->worker_id);
    return NULL;
}

static void start_forwarder(unsigned worker_id)
{
    struct forwarder *forwarder = &forwarders[worker_id];
    uint8_t bytes[ETH_ZLEN] = {0};

    bytes_from_hex("020000000002 020000000001 0800 4500 001c 0001 0000 4011 0000 00000000 00000000 1111 2222",
                   bytes);
    for (unsigned i = 0; i < BURST; i++) {
        store_be64(bytes + ADDRESSES_OFFSET, i == 0 ? (uint64_t)WATCHED_ADDRESS << 32 | WATCHED_ADDRESS
                                                    : random_bits() & 0x0f0f0f0f0f0f0f0f);
        forwarder->frames[i] = frame_create(pool, bytes, sizeof bytes);
    }
    forwarder->pipeline = pipeline_create(&fabric, worker_id);
    rcu_reader_register(worker_id);
    assert_int_equal(pthread_create(&forwarder->thread, NULL, forward, forwarder), 0);
}

static void add_to_table_1(struct flow_spec spec, struct action action)
{
    spec.table = 1;
    spec.flags = FLOW_SEND_REMOVED;
    spec.instructions.apply = (struct action_list){&action, 1};
    assert_int_equal(flow_add(fabric.tables, &spec), ACCEPTED);
}

static void add_filter(void)
{
    struct flow_spec spec = {.priority = 1 + random_below(1000)};

    match_add(&spec.match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    match_add(&spec.match, FIELD_IPV4_SRC, random_bits() & 0x0f0f0f0f, UINT64_MAX << (4 + random_below(25)));
    match_add(&spec.match, FIELD_IPV4_DST, random_bits() & 0x0f0f0f0f, UINT64_MAX << (16 + random_below(17)));
    add_to_table_1(spec, random_below(2) ? compiled(ACTION_OUTPUT, 2) : compiled(ACTION_GROUP, 1));
}

static void delete_flow(const struct flow *flow)
{
    struct flow_filter filter = flow_filter_all();

    filter.table = flow->table;
    filter.strict = true;
    filter.priority = rule_priority(flow_rule(flow));
    rule_get_match(flow_rule(flow), &filter.match);
    flow_delete(fabric.tables, &filter, REMOVED_BY_REQUEST);
}

static void note_removed(void *context, const struct flow *flow, enum removal_reason reason)
{
    counted_by_removed += flow_total(fabric.tables, flow).packets;
}

/* What a barrier promises: the next burst of every worker follows the rules as they are now. */
static void assert_watched_frame_leaves_by(unsigned port)
{
    rcu_synchronize();
    for (struct forwarder *forwarder = forwarders; forwarder < forwarders + N_WORKERS; forwarder++) {
        for (uint64_t then = forwarder->n_bursts; forwarder->n_bursts == then;)
            sched_yield();
        assert_int_equal(forwarder->watched_port, port);
    }
}

static void check_that_changes_are_in_force(void)
{
    struct flow_spec spec = {.priority = UINT16_MAX};

    match_add(&spec.match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    match_add(&spec.match, FIELD_IPV4_DST, WATCHED_ADDRESS, UINT64_MAX);
    add_to_table_1(spec, compiled(ACTION_OUTPUT, 4));
    assert_watched_frame_leaves_by(4);
    add_to_table_1(spec, compiled(ACTION_GROUP, 1));
    assert_watched_frame_leaves_by(2);
    delete_flow(flow_find(&fabric.tables->flow_tables[1], &spec.match, spec.priority));
    assert_watched_frame_leaves_by(3);
}

static void nothing_is_lost_or_miscounted_while_rules_change(void **state)
{
    struct flow_table *filters = &fabric.tables->flow_tables[1];
    uint64_t n_received = 0;
    uint64_t n_accounted = 0;
    uint64_t n_hits = 0;
    unsigned n_with_tree = 0;
    const struct flow *flow;

    random_start(0);
    for (unsigned n = 1; n <= N_PORTS; n++)
        ports[n].transmit = note_sent;
    fabric.tables->on_removed = note_removed;
    add_group(1, GROUP_FAST_FAILOVER, (uint16_t[]){0, 0, 0});
    assert_int_equal(flow_add(fabric.tables, &(struct flow_spec){.instructions = {EFFECT_GOTO, 1}}),
                     ACCEPTED);
    add_to_table_1((struct flow_spec){0}, compiled(ACTION_OUTPUT, 3));
    for (unsigned worker_id = 0; worker_id < N_WORKERS; worker_id++)
        start_forwarder(worker_id);
    for (unsigned change = 0; change < N_CHANGES || n_with_tree < N_CHANGES / 2; change++) {
        bool is_bundled = change % 7 == 0;

        if (is_bundled)
            transaction_begin(fabric.tables);
        add_filter();
        if (filters->n_flows > N_FILTERS)
            delete_flow(TAILQ_NEXT(TAILQ_FIRST(&filters->flows), siblings));
        if (is_bundled)
            transaction_commit(fabric.tables);
        if (change % 20 == 0)
            check_that_changes_are_in_force();
        if (change % 5 == 0)
            tables_tune(fabric.tables);
        rcu_reclaim();
        n_with_tree += layout_has_tree(&filters->classifier.layout);
    }
    stopping = true;
    for (struct forwarder *forwarder = forwarders; forwarder < forwarders + N_WORKERS; forwarder++) {
        pthread_join(forwarder->thread, NULL);
        assert_int_equal(forwarder->n_sent, forwarder->n_received);
        n_received += forwarder->n_received;
        n_hits += forwarder->pipeline->cache_hits;
        rte_pktmbuf_free_bulk(forwarder->frames, BURST);
        pipeline_destroy(forwarder->pipeline);
    }
    TAILQ_FOREACH (flow, &filters->flows, siblings)
        n_accounted += flow_total(fabric.tables, flow).packets;
    assert_int_equal(n_accounted + counted_by_removed, n_received);
    assert_true(n_hits > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {WITH_SWITCH(nothing_is_lost_or_miscounted_while_rules_change)};

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
