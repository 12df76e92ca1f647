/* HDDP's codec, one device and one asker, against frames that are written out byte by byte. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lib/clock.h"
#include "lib/memory.h"
#include "protocols/hddp/hddp_survey.h"

#define ONOS_MAC UINT64_C(0xaabbccddeeff)
#define DEVICE_ID UINT64_C(0x0a0b0c0d0e0f)
#define PORT_MAC(number) (UINT64_C(0x020000000000) + (number))
#define NEIGHBOUR_MAC UINT64_C(0x060000000000)
#define ASKER 77
#define PERIOD_MS 1000
#define ARRAYS_FRAME_SIZE (ETH_HLEN + 562)
#define MAX_SENT 8

struct wire {
    uint8_t bytes[ETH_FRAME_LEN + 1];
    size_t size;
    uint16_t port;
};

struct rig {
    struct hddp hddp;
    struct hddp_port ports[2];
    struct hddp_survey survey;
    struct hddp_switch surveyed;
    uint64_t now;
    unsigned n_sent; /* since the last frame was fed */
    struct wire sent[MAX_SENT];
};

static struct rig rig;

static struct hddp_frame decode(const struct wire *wire)
{
    struct hddp_frame frame;

    assert_true(hddp_frame_decode(wire->bytes, wire->size, &frame));
    return frame;
}

static struct wire encode(const struct hddp_frame *frame)
{
    struct wire wire = {0};

    wire.size = hddp_frame_encode(frame, wire.bytes);
    return wire;
}

static void record(uint16_t port, const uint8_t *frame, size_t size)
{
    struct wire *wire = &rig.sent[rig.n_sent++ % MAX_SENT];

    assert_in_range(size, ETH_ZLEN, ETH_FRAME_LEN);
    *wire = (struct wire){.size = size, .port = port};
    memcpy(wire->bytes, frame, size);
    decode(wire);
}

static void send_from_device(struct hddp_port *port, const uint8_t *frame, size_t size)
{
    record(port->number, frame, size);
}

static void send_from_switch(struct hddp_switch *self, const struct hddp_switch_port *ports, unsigned n_ports,
                             const uint8_t *frame, size_t size)
{
    record(ports[0].number, frame, size);
}

/* A sensor in time-out mode with two cables, and apart from it an asker with a switch of one port. */
static int set_up(void **state)
{
    rig = (struct rig){.now = NS_PER_SECOND, .surveyed = {.id = 1, .send = send_from_switch}};
    hddp_init(&rig.hddp,
              &(struct hddp_settings){DEVICE_ID, HDDP_TYPE_SENSOR, "probe", 0, HDDP_DEFAULT_TIMEOUT_MS},
              send_from_device);
    for (unsigned i = 0; i < ARRAY_SIZE(rig.ports); i++) {
        rig.ports[i] = (struct hddp_port){.number = i + 1, .mac = PORT_MAC(i + 1)};
        hddp_add_port(&rig.hddp, &rig.ports[i]);
        hddp_set_live(&rig.hddp, &rig.ports[i], true, rig.now);
    }
    hddp_survey_init(&rig.survey, ASKER, PERIOD_MS);
    hddp_survey_add(&rig.survey, &rig.surveyed, rig.now);
    hddp_survey_set_port(&rig.survey, &rig.surveyed, (struct hddp_switch_port){1, PORT_MAC(1)}, true,
                         rig.now);
    return 0;
}

static int tear_down(void **state)
{
    hddp_release(&rig.hddp);
    hddp_survey_remove(&rig.survey, &rig.surveyed, rig.now);
    hddp_survey_release(&rig.survey);
    return 0;
}

static void feed_wire(unsigned port, const struct wire *wire)
{
    rig.n_sent = 0;
    hddp_receive(&rig.hddp, &rig.ports[port - 1], wire->bytes, wire->size, rig.now);
}

static void feed(unsigned port, const struct hddp_frame *frame)
{
    struct wire wire = encode(frame);

    feed_wire(port, &wire);
}

static void expect_sent(unsigned port, const struct wire *expected)
{
    assert_int_equal(rig.n_sent, 1);
    assert_int_equal(rig.sent[0].port, port);
    assert_int_equal(rig.sent[0].size, expected->size);
    assert_memory_equal(rig.sent[0].bytes, expected->bytes, expected->size);
}

/* The two layouts as their authors give them, without the codec. */
static struct wire lay_out(enum hddp_form form, uint64_t destination, uint64_t source, uint16_t opcode,
                           uint16_t count, const struct hddp_device *devices)
{
    unsigned n_listed = opcode == 2 ? count : 1;
    bool is_arrays = form == HDDP_ARRAYS;
    struct wire wire = {.size = is_arrays ? ARRAYS_FRAME_SIZE : MAX(18 + 18 * n_listed, 60)};
    uint8_t *list = append_be(append_be(wire.bytes, 6, destination), 6, source);

    list = append_be(append_be(append_be(list, 2, 0xffaa), 2, opcode), 2, count);
    for (unsigned i = 0; i < n_listed; i++) {
        store_be(list + (is_arrays ? 2 * i : 18 * i), 2, devices[i].type);
        store_be(list + (is_arrays ? 62 + 8 * i : 18 * i + 2), 8, devices[i].id);
        store_be(list + (is_arrays ? 310 + 4 * i : 18 * i + 10), 4, devices[i].in_port);
        store_be(list + (is_arrays ? 434 + 4 * i : 18 * i + 14), 4, devices[i].out_port);
    }
    return wire;
}

static struct wire lay_out_request(enum hddp_form form, uint16_t count)
{
    return lay_out(form, HDDP_BROADCAST, ONOS_MAC, 1, count, &(struct hddp_device){1, 0x0102030405060708});
}

static void invent_devices(struct hddp_device *devices, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        devices[i] = (struct hddp_device){2 + i, UINT64_C(0x8182838485868788) + i, 100 + i, 200 + i};
}

static struct hddp_frame numbered(enum hddp_opcode opcode, uint64_t destination, uint64_t asker,
                                  uint32_t round)
{
    return (struct hddp_frame){destination, NEIGHBOUR_MAC,
                               opcode,      HDDP_TUPLES,
                               1,           {{HDDP_TYPE_BRIDGE, 9, 3, 3}},
                               true,        {0, asker, round, PERIOD_MS, 1}};
}

static enum hddp_opcode ask(uint64_t asker, uint32_t round)
{
    struct hddp_frame request = numbered(HDDP_REQUEST, HDDP_BROADCAST, asker, round);

    feed(1, &request);
    return rig.n_sent > 0 ? decode(&rig.sent[0]).opcode : 0;
}

/* Among them are 31 tuples, which are as long as the arrays. */
static void test_replies_of_every_length_have_their_authors_layouts(void **state)
{
    struct hddp_device devices[HDDP_MAX_DEVICES];

    invent_devices(devices, ARRAY_SIZE(devices));
    for (enum hddp_form form = HDDP_TUPLES; form <= HDDP_ARRAYS; form++) {
        for (unsigned count = 1; count <= (form == HDDP_ARRAYS ? 31 : 83); count++) {
            struct wire wire = lay_out(form, ONOS_MAC, NEIGHBOUR_MAC, 2, count, devices);
            struct hddp_frame frame = decode(&wire);
            struct wire again = encode(&frame);

            assert_int_equal(frame.form, form);
            assert_int_equal(frame.count, count);
            assert_false(frame.has_trailer);
            assert_int_equal(frame.devices[count - 1].type, devices[count - 1].type);
            assert_int_equal(frame.devices[count - 1].id, devices[count - 1].id);
            assert_int_equal(frame.devices[count - 1].in_port, devices[count - 1].in_port);
            assert_int_equal(frame.devices[count - 1].out_port, devices[count - 1].out_port);
            assert_int_equal(again.size, wire.size);
            assert_memory_equal(again.bytes, wire.bytes, wire.size);
        }
    }
}

static struct hddp_frame annotated_reply(enum hddp_form form)
{
    struct hddp_frame reply = numbered(HDDP_REPLY, PORT_MAC(1), ASKER, 0x01020304);

    reply.form = form;
    reply.trailer.flags = HDDP_CHANGED;
    hddp_frame_add_description(&reply, &(struct hddp_description){9, 1, {3}, "ab"});
    hddp_frame_add_loss(&reply, &(struct hddp_loss){9, 4, true, 8});
    return reply;
}

static void test_the_trailer_follows_the_devices(void **state)
{
    static const char trailer[] = "Knit\x40\0\0\0\0\0\x4d\1\2\3\4\0\0\3\xe8\0\1"
                                  "\3\0\15\0\0\0\0\0\0\0\11\1\0\3ab"
                                  "\4\0\24\0\0\0\0\0\0\0\11\0\0\0\4\0\0\0\0\0\0\0\10";

    for (enum hddp_form form = HDDP_TUPLES; form <= HDDP_ARRAYS; form++) {
        struct hddp_frame frame = annotated_reply(form);
        struct wire wire = encode(&frame);
        size_t start = form == HDDP_ARRAYS ? ARRAYS_FRAME_SIZE : 36;
        struct hddp_description description;
        struct reader notes, value;
        struct hddp_loss loss;

        assert_int_equal(wire.size, start + sizeof trailer - 1);
        assert_memory_equal(wire.bytes + start, trailer, sizeof trailer - 1);
        frame = decode(&wire);
        notes = hddp_frame_notes(&frame);
        assert_true(hddp_frame_next_note(&notes, HDDP_NOTE_DESCRIPTION, &value));
        assert_true(hddp_frame_read_description(value, &description));
        assert_string_equal(description.name, "ab");
        assert_true(hddp_frame_next_note(&notes, HDDP_NOTE_LOSS, &value));
        assert_true(hddp_frame_read_loss(value, &loss));
        assert_int_equal(loss.neighbour, 8);
    }
}

static void test_a_device_answers_in_the_form_asked_and_adds_no_trailer(void **state)
{
    for (enum hddp_form form = HDDP_TUPLES; form <= HDDP_ARRAYS; form++) {
        struct hddp_device path[] = {{2, 9, 5, 5}, {HDDP_TYPE_SENSOR, DEVICE_ID, 2, 1}};
        struct wire request = lay_out_request(form, 1);
        struct wire wire = lay_out_request(form, 2);

        feed_wire(1, &request);
        expect_sent(2, &wire);

        wire = lay_out(form, ONOS_MAC, NEIGHBOUR_MAC, 2, 1, path);
        feed_wire(2, &wire);
        wire = lay_out(form, ONOS_MAC, PORT_MAC(1), 2, 2, path);
        expect_sent(1, &wire);

        feed_wire(2, &request);
        wire = lay_out(form, ONOS_MAC, PORT_MAC(2), 2, 1,
                       &(struct hddp_device){HDDP_TYPE_SENSOR, DEVICE_ID, 2, 2});
        expect_sent(2, &wire);
    }
}

static void test_a_host_is_a_non_sdn_switch_to_the_onos_application(void **state)
{
    struct wire request = lay_out_request(HDDP_ARRAYS, 1);
    struct wire reply =
        lay_out(HDDP_ARRAYS, ONOS_MAC, PORT_MAC(1), 2, 1, &(struct hddp_device){2, DEVICE_ID, 1, 1});

    rig.hddp.settings.type = HDDP_TYPE_HOST;
    hddp_remove_port(&rig.hddp, &rig.ports[1], rig.now);
    feed_wire(1, &request);
    expect_sent(1, &reply);
}

static void test_a_full_reply_to_the_onos_application_loses_its_farthest_device_and_is_counted(void **state)
{
    struct wire wire = lay_out_request(HDDP_ARRAYS, 1);
    struct hddp_device path[32];

    invent_devices(path, 31);
    path[31] = (struct hddp_device){HDDP_TYPE_SENSOR, DEVICE_ID, 2, 1};
    feed_wire(1, &wire);
    wire = lay_out(HDDP_ARRAYS, ONOS_MAC, NEIGHBOUR_MAC, 2, 31, path);
    feed_wire(2, &wire);
    wire = lay_out(HDDP_ARRAYS, ONOS_MAC, PORT_MAC(1), 2, 31, path + 1);
    expect_sent(1, &wire);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_CUT_SHORT], 1);
}

/* From a copy of its exact size, so that ASan sees any read beyond it. */
static bool is_accepted(const uint8_t *bytes, size_t size, struct hddp_frame *frame)
{
    uint8_t *copy = memcpy(memory_resize(NULL, MAX(size, 1)), bytes, size);
    bool good = hddp_frame_decode(copy, size, frame);

    free(copy);
    return good;
}

static void test_a_truncated_frame_is_refused_unless_it_ends_between_parts(void **state)
{
    struct hddp_frame frame = annotated_reply(HDDP_TUPLES);
    struct wire wire = encode(&frame);

    for (size_t size = 0; size < wire.size; size++) {
        bool has_padding_only = size >= 36 && size < 40;

        assert_int_equal(is_accepted(wire.bytes, size, &frame), has_padding_only || size == 57 || size == 73);
    }
}

static void test_malformed_frames_are_counted_and_not_answered(void **state)
{
    static const struct {
        unsigned at, size, value;
    } flaws[] = {{6, 1, 1},  {12, 2, 0x0800}, {14, 2, 0},      {14, 2, 4},
                 {16, 2, 0}, {18, 2, 0},      {14, 4, 0x20054}};
    struct wire wire;

    for (unsigned i = 0; i < ARRAY_SIZE(flaws); i++) {
        wire = lay_out_request(HDDP_TUPLES, 1);
        store_be(wire.bytes + flaws[i].at, flaws[i].size, flaws[i].value);
        feed_wire(1, &wire);
        assert_int_equal(rig.n_sent, 0);
    }
    wire = lay_out_request(HDDP_TUPLES, 1);
    wire.size = ETH_FRAME_LEN + 1;
    feed_wire(1, &wire);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_MALFORMED], ARRAY_SIZE(flaws) + 1);
    wire.size--;
    feed_wire(1, &wire);
    assert_int_equal(rig.n_sent, 1);
}

static struct wire garble(struct prng *prng)
{
    struct hddp_frame frame = annotated_reply(prng_below(prng, 2));
    struct wire wire;

    frame.opcode = HDDP_REQUEST + prng_below(prng, 3);
    frame.destination = PORT_MAC(1 + prng_below(prng, 2));
    frame.source += prng_below(prng, 4);
    frame.count = 1 + prng_below(prng, frame.form == HDDP_ARRAYS ? 31 : 79);
    invent_devices(frame.devices, frame.count);
    frame.has_trailer = prng_below(prng, 4);
    frame.trailer =
        (struct hddp_trailer){prng_next(prng), ASKER, prng_below(prng, 4), prng_next(prng), frame.count};
    wire = encode(&frame);
    for (unsigned n = prng_below(prng, 4); n > 0; n--) {
        size_t from_edge = prng_below(prng, ETH_ZLEN);

        wire.bytes[prng_below(prng, 2) ? from_edge : wire.size - 1 - from_edge] = prng_next(prng);
    }
    if (prng_below(prng, 4) == 0) {
        for (size_t i = wire.size; i < sizeof wire.bytes; i++)
            wire.bytes[i] = prng_next(prng);
        wire.size = prng_below(prng, sizeof wire.bytes + 1);
    }
    return wire;
}

/* record() checks all that is sent. */
static void test_random_frames_bring_only_few_and_sound_ones(void **state)
{
    struct prng prng = {1};
    unsigned n_accepted = 0;

    rig.ports[1].is_wireless = true;
    for (unsigned i = 0; i < 20000; i++) {
        struct wire wire = garble(&prng);
        struct hddp_frame frame;

        n_accepted += is_accepted(wire.bytes, wire.size, &frame);
        rig.now += prng_below(&prng, 200 * NS_PER_MS);
        feed_wire(1 + prng_below(&prng, 2), &wire);
        assert_in_range(rig.n_sent, 0, 4 * HDDP_MAX_LOCKS);
        hddp_survey_receive(&rig.survey, &rig.surveyed, 1, wire.bytes, wire.size, rig.now);
        assert_true(hddp_run(&rig.hddp, rig.now) > rig.now);
        assert_true(hddp_survey_run(&rig.survey, rig.now) > rig.now);
    }
    assert_in_range(n_accepted, 10000, 19000);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_MALFORMED], 20000 - n_accepted);
    assert_int_equal(rig.survey.counters.drops[HDDP_DROP_MALFORMED], 20000 - n_accepted);
}

static void test_rounds_are_told_apart_across_the_wrap_of_their_numbers(void **state)
{
    assert_int_equal(ask(ASKER, UINT32_MAX), HDDP_REQUEST);
    assert_int_equal(ask(ASKER, UINT32_MAX), HDDP_REPLY);
    assert_int_equal(ask(ASKER, 1), HDDP_REQUEST);
    assert_int_equal(ask(ASKER, UINT32_MAX), 0);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_STALE], 1);
}

static void test_a_request_goes_only_so_far(void **state)
{
    struct wire request = lay_out_request(HDDP_TUPLES, HDDP_MAX_HOPS + 1);

    feed_wire(1, &request);
    assert_int_equal(rig.n_sent, 0);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_TOO_FAR], 1);
}

static void test_a_new_asker_evicts_no_fresh_lock(void **state)
{
    for (unsigned asker = 1; asker <= HDDP_MAX_LOCKS; asker++)
        assert_int_equal(ask(asker, 1), HDDP_REQUEST);
    assert_int_equal(ask(ASKER, 1), 0);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_TABLE_FULL], 1);
    assert_int_equal(ask(1, 1), HDDP_REPLY);
    rig.now += NS_PER_SECOND;
    assert_int_equal(ask(ASKER, 1), HDDP_REQUEST);
}

static void test_a_full_table_of_neighbours_fits_a_request_and_an_overfull_one_is_not_listed(void **state)
{
    struct hddp_frame request = numbered(HDDP_REQUEST, HDDP_BROADCAST, ASKER, 1);

    rig.ports[0].is_wireless = true;
    hddp_remove_port(&rig.hddp, &rig.ports[1], rig.now);
    for (unsigned i = 0; i < 2 * HDDP_MAX_NEIGHBOURS; i++) {
        struct hddp_frame passed;

        request.form = i % 2;
        request.source++;
        request.trailer.round++;
        feed(1, &request);
        passed = decode(&rig.sent[0]);
        assert_int_equal(passed.form, request.form);
        assert_true(hddp_frame_names_parent(&passed, request.source));
        assert_int_equal(hddp_neighbours_look_up(&passed, request.source),
                         i < HDDP_MAX_NEIGHBOURS ? HDDP_LISTED : HDDP_NO_LIST);
    }
    assert_int_equal(rig.ports[0].neighbours.count, HDDP_MAX_NEIGHBOURS);
    rig.now += 4 * PERIOD_MS * NS_PER_MS;
    feed(1, &request);
    assert_int_equal(rig.ports[0].neighbours.count, 1);
}

static void test_the_chart_is_bounded_and_finds_room_again(void **state)
{
    struct hddp_chart *chart = &rig.survey.chart;
    struct hddp_chart_place hub = {1, 1};

    for (uint32_t port = 0; port < HDDP_CHART_MAX_LINKS; port++)
        assert_true(hddp_chart_see(chart, hub, (struct hddp_chart_place){2, port}, port == 0));
    assert_false(hddp_chart_see(chart, hub, (struct hddp_chart_place){3, 1}, true));
    assert_true(hddp_chart_see(chart, hub, (struct hddp_chart_place){2, 0}, true));
    hddp_chart_age(chart);
    assert_int_equal(chart->links.count, 1);
    assert_true(hddp_chart_see(chart, hub, (struct hddp_chart_place){3, 1}, true));
}

static void test_time_out_mode_has_no_timer_between_rounds(void **state)
{
    struct hddp_frame reply = numbered(HDDP_REPLY, PORT_MAC(2), ASKER, 2);
    uint64_t deadline = rig.now + HDDP_DEFAULT_TIMEOUT_MS * NS_PER_MS;

    rig.ports[1].is_wireless = true;
    assert_int_equal(hddp_run(&rig.hddp, rig.now), CLOCK_NEVER);
    ask(ASKER, 1);
    assert_int_equal(hddp_run(&rig.hddp, deadline - 1), deadline);
    assert_int_equal(rig.n_sent, 1);
    assert_int_equal(hddp_run(&rig.hddp, rig.now = deadline), CLOCK_NEVER);
    assert_int_equal(decode(&rig.sent[1]).opcode, HDDP_REPLY);

    ask(ASKER, 2);
    feed(2, &reply);
    assert_int_equal(hddp_run(&rig.hddp, rig.now), CLOCK_NEVER);
}

static void test_hellos_go_only_by_radio_and_within_their_interval(void **state)
{
    rig.hddp.settings.hello_ms = 100;
    assert_int_equal(hddp_run(&rig.hddp, rig.now), CLOCK_NEVER);
    rig.ports[1].is_wireless = true;
    for (unsigned i = 1; i <= MAX_SENT; i++) {
        uint64_t deadline = hddp_run(&rig.hddp, rig.now);

        assert_in_range(deadline - rig.now, 75 * NS_PER_MS, 100 * NS_PER_MS);
        assert_int_equal(rig.hddp.counters.sent[HDDP_HELLO], i);
        assert_int_equal(rig.sent[i - 1].port, 2);
        rig.now = deadline;
    }
}

/* By shifts and adds, so that there is a reference also where hash_mix is the narrow one. */
static uint64_t mix_slowly(uint64_t word)
{
    uint64_t high = 0;
    uint64_t low = 0;

    for (int bit = 63; bit >= 0; bit--) {
        high = high << 1 | low >> 63;
        low <<= 1;
        if (word >> bit & 1)
            high += __builtin_add_overflow(low, HASH_MULTIPLIER, &low);
    }
    return high ^ low;
}

static void test_the_narrow_hash_equals_the_wide_one(void **state)
{
    static const uint64_t edges[] = {0, 1, UINT32_MAX, UINT64_C(1) << 32, UINT64_MAX << 32, UINT64_MAX};
    struct prng prng = {1};

    for (unsigned i = 0; i < 10000; i++) {
        uint64_t hash = i < ARRAY_SIZE(edges) ? 0 : prng_next(&prng);
        uint64_t word = i < ARRAY_SIZE(edges) ? edges[i] : prng_next(&prng);

        assert_int_equal(hash_mix_narrowly(hash, word), hash_mix(hash, word));
        assert_int_equal(hash_mix_narrowly(hash, word), mix_slowly(hash ^ word));
    }
}

static struct hddp_keys keys;

static int set_up_keys(void **state)
{
    set_up(state);
    keys = (struct hddp_keys){1, {etdp_key_create("key", 3)}};
    rig.hddp.settings.keys = keys;
    return 0;
}

static int tear_down_keys(void **state)
{
    hddp_keys_clear(&keys);
    return tear_down(state);
}

/* Returns the opcode of the first frame that the device sends, or 0. */
static enum hddp_opcode feed_signed(unsigned port, struct hddp_frame frame, uint64_t asked_at_ms)
{
    struct wire wire = {0};

    frame.trailer.asked_at_ms = asked_at_ms;
    wire.size = hddp_keys_encode(&keys, &frame, wire.bytes);
    feed_wire(port, &wire);
    return rig.n_sent > 0 ? decode(&rig.sent[0]).opcode : 0;
}

static enum hddp_opcode ask_signed(uint64_t asker, uint32_t round, uint64_t asked_at_ms)
{
    return feed_signed(1, numbered(HDDP_REQUEST, HDDP_BROADCAST, asker, round), asked_at_ms);
}

static void test_a_recorded_request_takes_no_lock_from_a_living_asker(void **state)
{
    assert_int_equal(ask(ASKER, 1), 0);
    assert_int_equal(rig.hddp.counters.drops[HDDP_DROP_UNAUTHENTIC], 1);
    for (uint32_t round = 10; round < 13; round++) {
        for (unsigned dead = 1; dead <= 2 * HDDP_MAX_LOCKS; dead++)
            ask_signed(ASKER + dead, round, dead);
        assert_int_equal(ask_signed(ASKER, round, 1000 + round), HDDP_REQUEST);
        assert_int_equal(decode(&rig.sent[0]).trailer.asked_at_ms, 1000 + round);
        rig.now += 2 * NS_PER_SECOND;
        assert_int_equal(ask_signed(ASKER, round - 1, 999 + round), 0);
    }
}

static void test_a_recorded_reply_does_not_silence_a_device(void **state)
{
    ask_signed(ASKER, 10, 1);
    assert_int_equal(feed_signed(2, numbered(HDDP_REPLY, PORT_MAC(2), ASKER, 10 - HDDP_FRESH_ROUNDS), 0), 0);
    assert_int_equal(feed_signed(2, numbered(HDDP_REPLY, PORT_MAC(2), ASKER, 9), 0), HDDP_REPLY);
    rig.n_sent = 0;
    hddp_run(&rig.hddp, rig.now + HDDP_DEFAULT_TIMEOUT_MS * NS_PER_MS);
    assert_int_equal(rig.n_sent, 1);
    assert_int_equal(decode(&rig.sent[0]).trailer.round, 10);
}

static void test_a_recorded_hello_reports_no_loss(void **state)
{
    struct hddp_frame first = numbered(HDDP_HELLO, HDDP_BROADCAST, 0, 0);
    struct hddp_frame later;

    first.trailer.flags = HDDP_ANSWER;
    later = first;
    hddp_frame_add_note(&first, HDDP_NOTE_HEARD, 0);
    store_be(hddp_frame_add_note(&later, HDDP_NOTE_HEARD, ETH_ALEN), ETH_ALEN, PORT_MAC(2));
    ask_signed(ASKER, 1, 1);
    assert_int_equal(feed_signed(2, later, 0), HDDP_REPLY);
    assert_int_equal(feed_signed(2, first, 0), 0);
}

#define KEYED(test) cmocka_unit_test_setup_teardown(test, set_up_keys, tear_down_keys)
#define RIGGED(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIGGED(test_replies_of_every_length_have_their_authors_layouts),
        RIGGED(test_the_trailer_follows_the_devices),
        RIGGED(test_a_device_answers_in_the_form_asked_and_adds_no_trailer),
        RIGGED(test_a_host_is_a_non_sdn_switch_to_the_onos_application),
        RIGGED(test_a_full_reply_to_the_onos_application_loses_its_farthest_device_and_is_counted),
        RIGGED(test_a_truncated_frame_is_refused_unless_it_ends_between_parts),
        RIGGED(test_malformed_frames_are_counted_and_not_answered),
        RIGGED(test_random_frames_bring_only_few_and_sound_ones),
        RIGGED(test_rounds_are_told_apart_across_the_wrap_of_their_numbers),
        RIGGED(test_a_request_goes_only_so_far),
        RIGGED(test_a_new_asker_evicts_no_fresh_lock),
        RIGGED(test_a_full_table_of_neighbours_fits_a_request_and_an_overfull_one_is_not_listed),
        RIGGED(test_the_chart_is_bounded_and_finds_room_again),
        RIGGED(test_time_out_mode_has_no_timer_between_rounds),
        RIGGED(test_hellos_go_only_by_radio_and_within_their_interval),
        KEYED(test_a_recorded_request_takes_no_lock_from_a_living_asker),
        KEYED(test_a_recorded_reply_does_not_silence_a_device),
        KEYED(test_a_recorded_hello_reports_no_loss),
        RIGGED(test_the_narrow_hash_equals_the_wide_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
