/* The parsers and the rewrites, on frames that end at a guard page. */
#include "support.h"

#include "pipeline/rewrite.h"
#include "pipeline/set_field.h"
#include "pipeline/tags.h"
#include "tables/action_check.h"

#define MACS "020000000002 020000000001 "
#define IPV4(length, proto) "4500" length "0001 0000 40" proto "0000 0a000001 0a000002 "
#define IPV6(length, next) \
    "86dd 61234567" length next "40 fd000000000000000000000000000001 fd000000000000000000000000000002 "
#define TCP "1111 2222 00000001 00000002 5010 0200 abcd 0000 "
#define UDP "1111 2222 0008 abcd "

/* Each is whole, with nothing after its last header. */
static const char *const samples[] = {
    MACS "0800" IPV4("0028", "06") TCP,
    MACS "8100 6064 0800" IPV4("0028", "06") TCP,
    MACS "8100 6064 0800" IPV4("001c", "11") UDP,
    MACS "88a8 000a 8100 6064 0800" IPV4("0020", "84") "1111 2222 00000000 00000000",
    MACS "0800 4600 001c 0001 0000 4001 0000 0a000001 0a000002 01010100 0800 f7ff",
    MACS "0800 4700 0024 0001 0000 4011 0000 0a000001 0a000002 01 830704 0a000009" UDP,
    MACS "0800 4500 001c 0001 0001 4011 0000 0a000001 0a000002" UDP,
    MACS IPV6("0018", "2b") "1101 0301 8800 0000 0000000000000009" UDP,
    MACS "0806 0001 0800 0604 0001 020000000001 0a000001 000000000000 0a000002",
    MACS "8847 000641 40",
    MACS "88e7 00000064" MACS "0800",
    MACS IPV6("0014", "06") TCP,
    MACS "8100 6064" IPV6("0008", "11") UDP,
    MACS IPV6("0018", "00") "2c00 000000000000 1100 0001 00000001" UDP,
    MACS IPV6("0020", "3a") "8700 abcd 00000000 fd000000000000000000000000000002 0101 020000000001",
};

/* Cut short, these are still 802.3 frames. */
static const char *const snap_samples[] = {
    MACS "0030 aaaa03 000000 0800" IPV4("0028", "06") TCP,
    MACS "8100 6064 0038 aaaa03 000000" IPV6("0008", "11") UDP,
    MACS "88a8 000a 8100 6064 000c aaaa03 000000 8847 000641 40",
};

static bool parse_bytes(struct packet *packet, const uint8_t *bytes, size_t size)
{
    *packet = (struct packet){0};
    packet_init(packet, frame_before_guard_page(bytes, size), 1);
    return parse_frame(packet, PARSE_ALL);
}

static bool parse_hex(struct packet *packet, const char *hex)
{
    uint8_t bytes[256];

    return parse_bytes(packet, bytes, bytes_from_hex(hex, bytes));
}

static void assert_same_fields(const struct packet *a, const struct packet *b)
{
    assert_int_equal(a->key.words[0], b->key.words[0]);
    assert_int_equal(a->network, b->network);
    for (const struct field *field = fields; field < fields + FIELD_STANDARD_COUNT; field++) {
        uint8_t values[2][FIELD_MAX_SIZE];

        if (!field_is_in_key(field, &a->key))
            continue;
        field_unplace(field, a->key.bytes + field->key_offset, values[0]);
        field_unplace(field, b->key.bytes + field->key_offset, values[1]);
        if (memcmp(values[0], values[1], field->size) != 0)
            fail_msg("%s differs", field->name);
    }
    if (a->key.headers & KEY_HAS_TRANSPORT) {
        assert_int_equal(a->transport, b->transport);
        assert_int_equal(a->ip_end, b->ip_end);
    }
}

static void every_truncation_is_malformed(void **state)
{
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        uint8_t bytes[256];
        size_t size = bytes_from_hex(samples[i], bytes);
        struct packet packet;

        assert_true(parse_bytes(&packet, bytes, size));
        assert_true(packet.key.headers & KEY_HAS_NETWORK);
        while (--size >= ETH_HLEN) {
            assert_false(parse_bytes(&packet, bytes, size));
            assert_int_equal(packet.key.headers & ~KEY_HAS_INNER_TAG, 0);
        }
    }
}

static void a_later_fragment_has_ports_of_zero_that_cannot_be_set(void **state)
{
    static const char *const later[] = {
        MACS "0800 4500 001c 0001 0001 4011 0000 0a000001 0a000002" UDP,
        MACS "0800 4500 0015 0001 2001 4006 0000 0a000001 0a000002 11",
        MACS "0800 4500 001c 0001 0001 4084 0000 0a000001 0a000002" UDP,
        MACS "0800 4500 001c 0001 0001 4001 0000 0a000001 0a000002" UDP,
        MACS IPV6("0010", "2c") "1100 0008 00000001" UDP,
        MACS IPV6("0010", "2c") "3a00 0008 00000001 8700 abcd 00000000",
    };
    struct packet packet;

    assert_true(parse_hex(&packet, MACS "0800 4500 001c 0001 2000 4011 0000 0a000001 0a000002" UDP));
    assert_int_equal(packet.key.headers, KEY_HAS_NETWORK | KEY_HAS_TRANSPORT);
    assert_int_equal(load_be32(packet.key.transport), 0x11112222);
    for (size_t i = 0; i < ARRAY_SIZE(later); i++) {
        uint8_t bytes[256];
        size_t size = bytes_from_hex(later[i], bytes);

        assert_true(parse_bytes(&packet, bytes, size));
        assert_int_equal(packet.key.headers, KEY_HAS_NETWORK | KEY_HAS_TRANSPORT | KEY_IS_LATER_FRAGMENT);
        for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
            if (fields[id].layer >= LAYER_TRANSPORT)
                set_field(&packet, id, (uint8_t[FIELD_MAX_SIZE]){9, 9});
        }
        assert_int_equal(load_be32(packet.key.transport), 0);
        assert_memory_equal(packet_data(&packet), bytes, size);
    }
}

static void only_snap_with_an_oui_of_zero_gives_802_3_an_ethertype(void **state)
{
    static const struct {
        const char *frame;
        uint16_t type;
    } cases[] = {
        {MACS "0008 aaaa03 000000 88b5", 0x88b5},
        {MACS "8100 0005 0008 aaaa03 000000 88b5", 0x88b5},
        {MACS "0008 aaaa03 00000c 2000", ETH_TYPE_NONE},
        {MACS "0008 aaaa03 000000 0100", ETH_TYPE_NONE},
        {MACS "0008 aaaa00 000000 88b5", ETH_TYPE_NONE},
        {MACS "8100 0005 0008 424203 000000 88b5", ETH_TYPE_NONE},
        {MACS "0007 aaaa03 000000 88", ETH_TYPE_NONE},
        {MACS "88b6 aaaa03 000000 88b5", 0x88b6},
    };
    struct packet packet;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_true(parse_hex(&packet, cases[i].frame));
        assert_int_equal(packet_eth_type(&packet), cases[i].type);
        assert_int_equal(parse_found_snap(&packet), cases[i].type == 0x88b5);
    }
}

static void padding_is_not_taken_for_a_header(void **state)
{
    struct packet packet;

    assert_false(parse_hex(&packet, MACS "0800" IPV4("0018", "06") TCP "000000000000"));
    assert_int_equal(packet.key.headers, KEY_HAS_NETWORK);
}

static void extension_headers_are_flagged(void **state)
{
    static const struct {
        const char *frame;
        uint16_t flags;
    } cases[] = {
        {MACS IPV6("0000", "3b"), 0x001},
        {MACS IPV6("0018", "3c") "2b00 000000000000 3c00 000000000000 3200 000000000000", 0x12a},
        {MACS IPV6("0020", "3c") "2b00 000000000000 3c00 000000000000 1100 000000000000" UDP, 0x028},
        {MACS IPV6("0018", "2b") "0000 000000000000 1100 000000000000" UDP, 0x160},
        {MACS IPV6("0018", "2b") "2b00 000000000000 1100 000000000000" UDP, 0x0a0},
    };
    struct packet packet;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_true(parse_hex(&packet, cases[i].frame));
        assert_int_equal(be16toh(packet.key.ipv6_exthdr), cases[i].flags);
    }
}

static size_t damaged_sample(uint8_t *bytes)
{
    static const uint8_t telling[] = {0x00, 0x01, 0x06, 0x08, 0x11, 0x2c, 0x3a, 0x45, 0x4f, 0x81, 0x88, 0xff};
    size_t size = bytes_from_hex(random_below(6) ? samples[random_below(ARRAY_SIZE(samples))]
                                                 : snap_samples[random_below(ARRAY_SIZE(snap_samples))],
                                 bytes);

    if (random_below(4) == 0)
        size += bytes_from_hex(IPV4("0028", "06") TCP, bytes + size);
    for (unsigned n = random_below(3); n > 0; n--)
        bytes[random_below(size)] = random_below(2) ? random_bits() : telling[random_below(sizeof telling)];
    return random_below(4) ? size : ETH_HLEN + random_below(size - ETH_HLEN + 1);
}

static void the_quick_parser_agrees_with_the_plain_one(void **state)
{
    random_start(0);
    for (unsigned round = 0; round < 300000; round++) {
        enum parse_depth depth = random_below(4) ? PARSE_ALL : PARSE_LINK;
        uint8_t bytes[256];
        size_t size = damaged_sample(bytes);
        struct rte_mbuf *frame = frame_before_guard_page(bytes, size);
        struct packet plain = {0};
        struct packet quick;

        memset(&quick, 0xa5, sizeof quick);
        packet_init(&plain, frame, 1);
        packet_init(&quick, frame, 1);
        assert_int_equal(parse_frame_quickly(&quick, depth), parse_frame(&plain, depth));
        assert_same_fields(&plain, &quick);
    }
}

static bool random_rewrite(struct action *action)
{
    static const uint16_t arguments[] = {ETH_P_8021Q,  ETH_P_8021AD, ETH_P_MPLS_UC,
                                         ETH_P_8021AH, ETH_P_IP,     ETH_P_IPV6};
    uint64_t plain[2] = {random_bits(), random_bits()};

    *action =
        (struct action){.type = random_below(2) ? ACTION_SET_FIELD : random_below(ACTION_STANDARD_TYPES),
                        .field = random_below(FIELD_STANDARD_COUNT),
                        .argument = arguments[random_below(ARRAY_SIZE(arguments))]};
    field_place(&fields[action->field], (const uint8_t *)plain, action->value);
    return action_infos[action->type].name && action_check(action) == ACCEPTED &&
           action->type != ACTION_OUTPUT && action->type != ACTION_GROUP;
}

/* What a later table sees must be what it would see of the rewritten frame on arrival. */
static void rewrites_keep_the_key_true(void **state)
{
    random_start(0);
    for (unsigned round = 0; round < 100000; round++) {
        uint8_t bytes[256];
        struct packet packet;

        parse_bytes(&packet, bytes, damaged_sample(bytes));
        for (unsigned n = 0; n < 12; n++) {
            struct packet fresh;
            struct action action;

            if (!random_rewrite(&action))
                continue;
            if (rewrite(&packet, &action))
                break;
            fresh = packet;
            parse_frame(&fresh, PARSE_ALL);
            fresh.key.headers ^= (fresh.key.headers ^ packet.key.headers) & KEY_CAME_EXPIRING;
            assert_same_fields(&fresh, &packet);
        }
    }
}

static void shortcuts_set_addresses_and_ports_as_the_plain_code_does(void **state)
{
    random_start(0);
    for (unsigned round = 0; round < 100000; round++) {
        const enum field_id id = FIELD_IPV4_SRC + random_below(FIELD_SCTP_DST + 1 - FIELD_IPV4_SRC);
        const uint64_t value[2] = {random_below(4) ? random_bits() : -(uint64_t)random_below(2)};
        uint8_t bytes[256];
        uint8_t expected[256];
        size_t size = damaged_sample(bytes);
        struct packet plain;
        struct packet quick;

        parse_bytes(&plain, bytes, size);
        set_field_plainly(&plain, id, (const uint8_t *)value);
        memcpy(expected, packet_data(&plain), size);
        parse_bytes(&quick, bytes, size);
        set_field(&quick, id, (const uint8_t *)value);
        assert_memory_equal(packet_data(&quick), expected, size);
        assert_same_fields(&plain, &quick);
    }
}

static void pushes_stop_when_the_headroom_is_used_up(void **state)
{
    struct packet packet;

    parse_hex(&packet, samples[0]);
    for (unsigned i = 0; i < RTE_PKTMBUF_HEADROOM / VLAN_TAG_SIZE; i++)
        assert_int_equal(tags_push_vlan(&packet, ETH_P_8021Q), DROP_NONE);
    assert_int_equal(tags_push_vlan(&packet, ETH_P_8021Q), DROP_NO_HEADROOM);
}

/* Every port value is tried, so the sum that would be stored as zero comes up. */
static void a_udp_checksum_never_becomes_zero(void **state)
{
    struct packet packet;

    parse_hex(&packet, samples[2]);
    for (unsigned port = 0; port <= UINT16_MAX; port++) {
        uint8_t value[FIELD_MAX_SIZE] = {port >> 8, port};

        set_field(&packet, FIELD_UDP_DST, value);
        assert_int_not_equal(load_be16(packet_network(&packet) + IPV4_MIN_SIZE + UDP_CHECKSUM_OFFSET), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_truncation_is_malformed),
        cmocka_unit_test(a_later_fragment_has_ports_of_zero_that_cannot_be_set),
        cmocka_unit_test(only_snap_with_an_oui_of_zero_gives_802_3_an_ethertype),
        cmocka_unit_test(padding_is_not_taken_for_a_header),
        cmocka_unit_test(extension_headers_are_flagged),
        cmocka_unit_test(the_quick_parser_agrees_with_the_plain_one),
        cmocka_unit_test(rewrites_keep_the_key_true),
        cmocka_unit_test(shortcuts_set_addresses_and_ports_as_the_plain_code_does),
        cmocka_unit_test(pushes_stop_when_the_headroom_is_used_up),
        cmocka_unit_test(a_udp_checksum_never_becomes_zero),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
