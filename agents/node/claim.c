#include "node/claim.h"

#include <assert.h>
#include <linux/filter.h>
#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <netinet/ip.h>
#include <sys/socket.h>

#include "protocols/bfd/bfd_ipv6.h"
#include "protocols/bfd/bfd_packet.h"
#include "protocols/etdp/etdp_frame.h"

#define WORD_SIZE 4
#define ARP_TARGET_IP_OFFSET (ETH_HLEN + ARP_SIZE - WORD_SIZE)
#define IPV6_PAYLOAD_OFFSET (ETH_HLEN + IPV6_SIZE)
#define IPV6_DESTINATION_OFFSET (ETH_HLEN + IPV6_ADDRESSES_OFFSET + sizeof(struct in6_addr))
#define ND_TARGET_IP_OFFSET (IPV6_PAYLOAD_OFFSET + offsetof(struct nd_neighbor_solicit, nd_ns_target))
#define STEPS_PER_TEST 3
#define MAX_STEPS (4 + CLAIM_MAX_PATTERNS * (3 + STEPS_PER_TEST * CLAIM_MAX_TESTS))

static struct claim_pattern *add_pattern(struct claim *claim, enum claim_kind kind)
{
    assert(claim->n_patterns < CLAIM_MAX_PATTERNS);
    claim->patterns[claim->n_patterns] = (struct claim_pattern){kind};
    return &claim->patterns[claim->n_patterns++];
}

static void add_test(struct claim_pattern *pattern, uint32_t offset, uint32_t mask, uint32_t value)
{
    pattern->tests[pattern->n_tests++] = (struct claim_test){offset, mask, value};
    pattern->least_size = MAX(pattern->least_size, offset + WORD_SIZE);
}

static void add_lead(struct claim *claim, uint32_t lead)
{
    for (unsigned i = 0; i < claim->n_leads; i++) {
        if (claim->leads[i] == lead)
            return;
    }
    assert(claim->n_leads < CLAIM_MAX_LEADS);
    for (unsigned i = claim->n_leads++; i < CLAIM_MAX_LEADS; i++)
        claim->leads[i] = lead;
}

static void test_destination(struct claim *claim, struct claim_pattern *pattern, uint64_t mac)
{
    add_lead(claim, mac >> 16);
    add_test(pattern, 0, UINT32_MAX, mac >> 16);
    add_test(pattern, ETH_ALEN - WORD_SIZE, UINT16_MAX, mac & UINT16_MAX);
}

static void test_ethertype(struct claim_pattern *pattern, uint16_t ethertype)
{
    add_test(pattern, ETH_HLEN - WORD_SIZE, UINT16_MAX, ethertype);
}

void claim_add_etdp(struct claim *claim, uint16_t ethertype)
{
    struct claim_pattern *pattern = add_pattern(claim, CLAIM_ETDP);

    test_destination(claim, pattern, ETDP_GROUP_MAC);
    test_ethertype(pattern, ethertype);
}

void claim_add_bfd(struct claim *claim, uint64_t destination_mac)
{
    struct claim_pattern *pattern = add_pattern(claim, CLAIM_BFD);

    test_destination(claim, pattern, destination_mac);
    add_test(pattern, ETH_TYPE_OFFSET, 0xffff0f00, ETH_P_IP << 16 | IPV4_MIN_SIZE / WORD_SIZE << 8);
    add_test(pattern, ETH_HLEN + IPV4_FRAGMENT_OFFSET, IP_OFFMASK << 16 | UINT8_MAX, IPPROTO_UDP);
    add_test(pattern, ETH_HLEN + IPV4_MIN_SIZE, UINT16_MAX, BFD_UDP_PORT);
}

void claim_add_arp(struct claim *claim, uint32_t target_ip)
{
    struct claim_pattern *pattern = add_pattern(claim, CLAIM_ARP);

    test_ethertype(pattern, ETH_P_ARP);
    add_test(pattern, ARP_TARGET_IP_OFFSET, UINT32_MAX, target_ip);
}

void claim_add_hddp(struct claim *claim)
{
    test_ethertype(add_pattern(claim, CLAIM_HDDP), CLAIM_HDDP_ETHERTYPE);
}

static struct claim_pattern *add_ipv6(struct claim *claim, enum claim_kind kind, uint64_t mac,
                                      uint8_t protocol)
{
    struct claim_pattern *pattern = add_pattern(claim, kind);

    test_destination(claim, pattern, mac);
    test_ethertype(pattern, ETH_P_IPV6);
    add_test(pattern, ETH_HLEN + IPV6_LENGTH_OFFSET, UINT8_MAX << 8, protocol << 8);
    return pattern;
}

static void add_nd(struct claim *claim, uint64_t mac, uint8_t type, uint32_t offset,
                   const struct in6_addr *own)
{
    struct claim_pattern *pattern = add_ipv6(claim, CLAIM_ND, mac, IPPROTO_ICMPV6);

    add_test(pattern, IPV6_PAYLOAD_OFFSET, 0xff000000, (uint32_t)type << 24);
    for (unsigned at = 0; at < sizeof *own; at += WORD_SIZE)
        add_test(pattern, offset + at, UINT32_MAX, load_be32(own->s6_addr + at));
}

void claim_add_bfd_ipv6(struct claim *claim, uint64_t mac, const struct in6_addr *own)
{
    add_test(add_ipv6(claim, CLAIM_BFD, mac, IPPROTO_UDP), IPV6_PAYLOAD_OFFSET, UINT16_MAX, BFD_UDP_PORT);
    add_nd(claim, mac, ND_NEIGHBOR_ADVERT, IPV6_DESTINATION_OFFSET, own);
    add_nd(claim, mac, ND_NEIGHBOR_SOLICIT, ND_TARGET_IP_OFFSET, own);
    add_nd(claim, bfd_ipv6_solicited_mac(own), ND_NEIGHBOR_SOLICIT, ND_TARGET_IP_OFFSET, own);
}

uint64_t claim_destination(const struct claim_pattern *pattern)
{
    return (uint64_t)pattern->tests[0].value << 16 | pattern->tests[1].value;
}

uint16_t claim_ethertype(const struct claim_pattern *pattern)
{
    const struct claim_test *test = pattern->tests;

    while (test->offset != ETH_HLEN - WORD_SIZE)
        test++;
    return test->value;
}

static bool matches(const struct claim_pattern *pattern, const uint8_t *frame)
{
    for (const struct claim_test *test = pattern->tests; test < pattern->tests + pattern->n_tests; test++) {
        if ((load_be32(frame + test->offset) & test->mask) != test->value)
            return false;
    }
    return true;
}

enum claim_kind claim_search(const struct claim *claim, const uint8_t *frame, size_t size)
{
    for (unsigned i = 0; i < claim->n_patterns; i++) {
        if (size >= claim->patterns[i].least_size && matches(&claim->patterns[i], frame))
            return claim->patterns[i].kind;
    }
    return CLAIM_NONE;
}

/* A frame that does not match goes on to the step after these. */
static struct sock_filter *compile(const struct claim_pattern *pattern, struct sock_filter *at,
                                   uint32_t verdict)
{
    unsigned steps_left = STEPS_PER_TEST * pattern->n_tests + 1;

    *at++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_LEN, 0);
    *at++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JGE, pattern->least_size, 0, steps_left);
    for (const struct claim_test *test = pattern->tests; test < pattern->tests + pattern->n_tests; test++) {
        steps_left -= STEPS_PER_TEST;
        *at++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_ABS, test->offset);
        *at++ = (struct sock_filter)BPF_STMT(BPF_ALU | BPF_AND, test->mask);
        *at++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ, test->value, 0, steps_left);
    }
    *at++ = (struct sock_filter)BPF_STMT(BPF_RET, verdict);
    return at;
}

bool claim_filter_socket(const struct claim *claim, int socket, bool keeps_claimed)
{
    uint32_t for_claimed = keeps_claimed ? UINT32_MAX : 0;
    /* The kernel has taken any tag out of the frame by now. */
    struct sock_filter steps[MAX_STEPS] = {BPF_STMT(BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_VLAN_TAG_PRESENT),
                                           BPF_JUMP(BPF_JMP | BPF_JEQ, 0, 1, 0),
                                           BPF_STMT(BPF_RET, ~for_claimed)};
    struct sock_filter *at = steps + 3;
    struct sock_fprog program = {.filter = steps};

    for (unsigned i = 0; i < claim->n_patterns; i++)
        at = compile(&claim->patterns[i], at, for_claimed);
    *at++ = (struct sock_filter)BPF_STMT(BPF_RET, ~for_claimed);
    program.len = at - steps;
    return setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}
