/* Patterns for the frames that belong to the agents, as both the programs and eBPF read them. */
#pragma once

#include <linux/types.h>

#define CLAIM_MAX_PATTERNS 8
#define CLAIM_MAX_TESTS 9
#define CLAIM_MAX_LEADS 3
#define CLAIM_HDDP_ETHERTYPE 0xffaa

enum claim_kind {
    CLAIM_NONE,
    CLAIM_ETDP,
    CLAIM_BFD,
    CLAIM_ARP,
    CLAIM_HDDP,
    CLAIM_ND, /* IPv6 neighbour discovery */
    CLAIM_KINDS,
};

struct claim {
    /* Whatever is claimed starts with one of these words, or is ARP or HDDP. That rules out data in a few
     * instructions. */
    __u32 leads[CLAIM_MAX_LEADS];
    __u32 n_leads;

    __u32 n_patterns;
    struct claim_pattern {
        __u32 kind;
        __u32 least_size;
        __u32 n_tests;
        struct claim_test {
            __u32 offset; /* of four bytes */
            __u32 mask;
            __u32 value;
        } tests[CLAIM_MAX_TESTS];
    } patterns[CLAIM_MAX_PATTERNS];
};
