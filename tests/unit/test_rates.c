/* Meters and shapers, under a clock that the test sets. */
#include "support.h"

#include <netinet/in.h>

#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/metering.h"
#include "ports/workers/shaper.h"
#include "tables/cascade.h"

#define SECONDS 20
#define MEGA UINT64_C(1000000)
#define assert_within_1_percent(value, wanted) \
    assert_in_range(value, (wanted) - (wanted) / 100, (wanted) + (wanted) / 100)

static const uint8_t zeros[9000];

/* Offers copies of the frame at even intervals, and fills in what the meter and its bands have counted. */
static void run_meter(const struct meter_spec *spec, struct rte_mbuf *frame, uint64_t per_second,
                      struct total *totals)
{
    struct fabric fabric = {.tables = tables_create(1)};
    struct pipeline *pipeline = pipeline_create(&fabric, 0);
    struct meter_table *meters = &fabric.tables->meters;
    uint64_t start;
    struct packet packet;

    assert_int_equal(meter_table_add(meters, spec), ACCEPTED);
    start = clock_now_ns();
    for (uint64_t i = 0; i < per_second * SECONDS; i++) {
        pipeline->now_ns = start + i * NS_PER_SECOND / per_second;
        packet_init(&packet, frame_copy(pool, frame), 1);
        if (metering_apply(pipeline, &packet, TAILQ_FIRST(&meters->in_order)))
            rte_pktmbuf_free(packet.mbuf);
    }
    totals[0] = meter_total(meters, TAILQ_FIRST(&meters->in_order));
    for (unsigned band = 0; band < spec->n_bands; band++)
        totals[1 + band] = meter_band_total(meters, TAILQ_FIRST(&meters->in_order), band);
    rte_pktmbuf_free(frame);
    pipeline_destroy(pipeline);
    cascade_destroy_tables(fabric.tables);
}

static void a_meter_holds_its_rate_at_every_frame_size(void **state)
{
    static const unsigned sizes[] = {60, 64, 127, 512, 1514, 9000};
    static const uint32_t rates[] = {1000, 7777, 50000};
    struct total totals[2];

    for (const unsigned *size = sizes; size < sizes + ARRAY_SIZE(sizes); size++) {
        for (const uint32_t *rate = rates; rate < rates + ARRAY_SIZE(rates); rate++) {
            uint64_t bytes_per_second = *rate * UINT64_C(1000) / CHAR_BIT;

            struct meter_spec spec = {1, METER_KILOBITS, 1, {{BAND_DROP, 0, *rate}}};

            run_meter(&spec, frame_create(pool, zeros, *size), 1 + 5 * bytes_per_second / 2 / *size, totals);
            assert_within_1_percent(totals[0].bytes - totals[1].bytes, bytes_per_second * SECONDS);
            spec.flags = METER_PACKETS;
            run_meter(&spec, frame_create(pool, zeros, *size), 5 * *rate / 2, totals);
            assert_within_1_percent(totals[0].packets - totals[1].packets, *rate * SECONDS);
        }
    }
}

static void the_highest_exceeded_band_acts(void **state)
{
    struct meter_spec spec = {1, METER_PACKETS, 2, {{BAND_DROP, 0, 3000}, {BAND_DSCP_REMARK, 1, 1000}}};
    struct total totals[3];

    run_meter(&spec, frame_create(pool, zeros, ETH_ZLEN), 2000, totals);
    assert_int_equal(totals[1].packets, 0);
    assert_within_1_percent(totals[2].packets, 1000 * SECONDS);
    run_meter(&spec, frame_create(pool, zeros, ETH_ZLEN), 10000, totals);
    assert_within_1_percent(totals[1].packets, 7000 * SECONDS);
}

static void a_gso_frame_is_metered_as_its_segments(void **state)
{
    struct meter_spec spec = {1, METER_PACKETS, 1, {{BAND_DROP, 0, 4000}}};
    uint8_t bytes[42 + 4 * 1000] = {0};
    struct total totals[2];
    struct rte_mbuf *frame;

    bytes_from_hex(
        "020000000002 020000000001 0800 4500 0fbc 0001 0000 4011 0000 0a000001 0a000002 1111 2222 0fa8",
        bytes);
    frame = frame_create(pool, bytes, sizeof bytes);
    assert_true(gso_frame_mark(frame, true, 0, 1000));
    run_meter(&spec, frame, 2000, totals);
    assert_int_equal(totals[0].bytes, 2000 * SECONDS * 4 * 1042);
    assert_within_1_percent(totals[0].packets - totals[1].packets, 4000 * SECONDS);
}

/* Ten segments of 1,000 bytes each on the wire. */
static struct rte_mbuf *create_gso_frame(bool is_udp)
{
    const unsigned headers = ETH_HLEN + IPV4_MIN_SIZE + (is_udp ? UDP_SIZE : TCP_MIN_SIZE);
    const unsigned size = headers + 10 * (1000 - headers);
    uint8_t bytes[10000] = {0};
    struct rte_mbuf *frame;

    bytes_from_hex("020000000002 020000000001 0800 4500 0000 0001 0000 4006 0000 0a000001 0a000002"
                   "1111 2222 00000001 00000001 5010",
                   bytes);
    store_be16(bytes + ETH_HLEN + IPV4_LENGTH_OFFSET, size - ETH_HLEN);
    bytes[ETH_HLEN + IPV4_PROTO_OFFSET] = is_udp ? IPPROTO_UDP : IPPROTO_TCP;
    frame = frame_create(pool, bytes, size);
    assert_true(gso_frame_mark(frame, is_udp, 0, 1000 - headers));
    return frame;
}

/* After each pause, offers copies of the frame until one is dropped. Fills in how many frames on the wire
 * passed each time. */
static void run_rounds(const struct meter_spec *spec, struct rte_mbuf *frame, const unsigned *pauses_ms,
                       unsigned n, unsigned *passed)
{
    struct fabric fabric = {.tables = tables_create(1)};
    struct pipeline *pipeline = pipeline_create(&fabric, 0);
    struct packet packet;

    assert_int_equal(meter_table_add(&fabric.tables->meters, spec), ACCEPTED);
    pipeline->now_ns = clock_now_ns();
    for (unsigned i = 0; i < n; i++) {
        pipeline->now_ns += pauses_ms[i] * NS_PER_MS;
        for (passed[i] = 0;; rte_pktmbuf_free(packet.mbuf)) {
            packet_init(&packet, frame_copy(pool, frame), 1);
            if (!metering_apply(pipeline, &packet, TAILQ_FIRST(&fabric.tables->meters.in_order)))
                break;
            passed[i] += gso_frame_size_on_wire(packet.mbuf).packets;
        }
    }
    rte_pktmbuf_free(frame);
    pipeline_destroy(pipeline);
    cascade_destroy_tables(fabric.tables);
}

static void a_band_saves_the_tokens_of_tcps_time_outs_but_not_of_a_rest(void **state)
{
    static const unsigned pauses_ms[] = {5000, 200, 400, 1100};
    static const struct {
        struct meter_spec spec;
        uint8_t gso_frame_of;
        unsigned expected[ARRAY_SIZE(pauses_ms)];
    } cases[] = {
        {{1, METER_PACKETS, 1, {{BAND_DROP, 0, 1000}}}, 0, {50, 200, 400, 50}},
        {{1, METER_KILOBITS, 1, {{BAND_DROP, 0, 8000}}}, IPPROTO_TCP, {50, 200, 400, 50}},
        {{1, METER_KILOBITS, 1, {{BAND_DROP, 0, 80}}}, IPPROTO_TCP, {1, 2, 4, 1}},
        {{1, METER_PACKETS | METER_BURST, 1, {{BAND_DROP, 0, 1000, 3}}}, IPPROTO_TCP, {3, 200, 400, 3}},
        {{1, METER_PACKETS | METER_BURST, 1, {{BAND_DROP, 0, 1000, 3}}}, IPPROTO_UDP, {3, 3, 3, 3}},
        {{1, METER_KILOBITS | METER_BURST, 1, {{BAND_DROP, 0, 8000, 24}}}, 0, {3, 3, 3, 3}},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        uint8_t proto = cases[i].gso_frame_of;
        unsigned passed[ARRAY_SIZE(pauses_ms)];

        run_rounds(&cases[i].spec,
                   proto ? create_gso_frame(proto == IPPROTO_UDP) : frame_create(pool, zeros, 1000),
                   pauses_ms, ARRAY_SIZE(pauses_ms), passed);
        assert_memory_equal(passed, cases[i].expected, sizeof passed);
    }
}

static void gso_frames_are_remarked_and_dropped_at_their_bands_rates(void **state)
{
    struct meter_spec spec = {1, METER_KILOBITS, 1, {{BAND_DSCP_REMARK, 1, 8000}, {BAND_DROP, 0, 24000}}};
    struct total totals[3];

    run_meter(&spec, create_gso_frame(false), 500, totals);
    assert_within_1_percent(totals[0].packets - totals[1].packets, 1000 * SECONDS);
    spec.n_bands = 2;
    run_meter(&spec, create_gso_frame(false), 500, totals);
    assert_within_1_percent(totals[0].packets - totals[2].packets, 3000 * SECONDS);
    assert_within_1_percent(totals[0].packets - totals[2].packets - totals[1].packets, 1000 * SECONDS);
}

static void a_bucket_is_full_again_after_any_idle_time(void **state)
{
    struct token_bucket bucket;

    for (uint64_t days = 1; days < 800; days += 7) {
        token_bucket_init(&bucket, 1, 1, 0);
        assert_true(token_bucket_take(&bucket, 1, 0));
        assert_false(token_bucket_take(&bucket, 1, 0));
        assert_true(token_bucket_take(&bucket, 1, days * 86400 * NS_PER_SECOND));
    }
}

/* Rates are in Mbit/s, and queue N is offered `offered[N]`. The shaper runs once a millisecond. */
static void check_shares(const struct queue_spec *specs, unsigned n_specs, const unsigned *offered,
                         const unsigned *expected)
{
    struct shaper *shaper = shaper_create(1, 0);
    struct rte_mbuf *frame = frame_create(pool, zeros, 1000);
    uint64_t owed[3] = {0};
    uint64_t wait;

    for (unsigned i = 0; i < n_specs; i++)
        shaper_set(shaper,
                   &(struct queue_spec){1, specs[i].id, specs[i].min_rate * MEGA, specs[i].max_rate * MEGA},
                   0);
    for (uint64_t now = 0; now < SECONDS * NS_PER_SECOND; now += NS_PER_MS) {
        for (unsigned id = 0; id < ARRAY_SIZE(owed); id++) {
            for (owed[id] += offered[id] * MEGA / CHAR_BIT / 1000; owed[id] >= frame->pkt_len;
                 owed[id] -= frame->pkt_len)
                shaper_offer(shaper, id, frame, now);
        }
        for (struct rte_mbuf *due; (due = shaper_next(shaper, pool, now, &wait));)
            rte_pktmbuf_free(due);
    }
    for (unsigned id = 0; id < shaper->n_queues; id++)
        assert_within_1_percent(shaper->queues[id]->sent.bytes, expected[id] * MEGA / CHAR_BIT * SECONDS);
    rte_pktmbuf_free(frame);
    shaper_destroy(shaper);
}

static void a_queue_is_held_to_its_maximum_and_holds_up_no_other(void **state)
{
    const struct queue_spec specs[] = {{1, 1, 0, 10}, {1, 2, 0, 40}};

    check_shares(specs, ARRAY_SIZE(specs), (unsigned[]){100, 100, 30}, (unsigned[]){100, 10, 30});
}

static void a_full_port_gives_each_queue_its_minimum_and_an_equal_share(void **state)
{
    const struct queue_spec specs[] = {{1, QUEUE_ID_ALL, 0, 100}, {1, 1, 40}, {1, 2, 0, 10}};

    check_shares(specs, ARRAY_SIZE(specs), (unsigned[]){400, 100, 100}, (unsigned[]){25, 65, 10});
    check_shares(specs, ARRAY_SIZE(specs), (unsigned[]){400, 20, 0}, (unsigned[]){80, 20, 0});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_meter_holds_its_rate_at_every_frame_size),
        cmocka_unit_test(the_highest_exceeded_band_acts),
        cmocka_unit_test(a_gso_frame_is_metered_as_its_segments),
        cmocka_unit_test(a_band_saves_the_tokens_of_tcps_time_outs_but_not_of_a_rest),
        cmocka_unit_test(gso_frames_are_remarked_and_dropped_at_their_bands_rates),
        cmocka_unit_test(a_bucket_is_full_again_after_any_idle_time),
        cmocka_unit_test(a_queue_is_held_to_its_maximum_and_holds_up_no_other),
        cmocka_unit_test(a_full_port_gives_each_queue_its_minimum_and_an_equal_share),
    };

    return cmocka_run_group_tests(tests, start_dpdk, stop_dpdk);
}
