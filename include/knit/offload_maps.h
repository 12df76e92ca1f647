/* The maps of ebpf/offload.c. The arrays are mapped into the switch, which changes them in place, and reuses
 * a part only once every run of the program that could have seen it has ended. */
#pragma once

#include <knit/offload_edit.h>

#define XDP_KEY_WORDS 12
#define XDP_NARROW_WORDS 8 /* without IPv6's addresses */
#define XDP_TABLES 256
#define XDP_MASKS 1024
#define XDP_MASKS_PER_TABLE 64
#define XDP_LONGEST_CHAIN 16
#define XDP_LONGEST_PATH 8
#define XDP_PORT_NUMBERS 65536
#define XDP_INTERFACES 1024
#define XDP_GROUPS 4096
#define XDP_RESERVED_TYPES 4

/* The start of the switch's own key. */
struct xdp_key {
    union {
        __u64 words[XDP_KEY_WORDS];
        struct {
            __be16 in_port;
            __be16 eth_type;
            __be16 vlan_tci;
            __u8 headers;
            __u8 ip_proto;
            __u8 eth_dst[8];
            __u8 eth_src[8];
            __u64 metadata;
            __be32 ipv4[2];
            __be16 ports[2];
            __u8 ip_tos;
            __u8 unused[3];
            __be32 tag;
            __be32 ipv6_flow;
            __u64 tunnel_id;
            __be32 ipv6[8];
        };
    };
};

#define XDP_KEY_VLAN_PRESENT 0x1000
#define XDP_KEY_HAS_NETWORK 1
#define XDP_KEY_HAS_TRANSPORT 2

enum xdp_effect {
    XDP_EFFECT_CLEAR = 1 << 0,
    XDP_EFFECT_WRITE = 1 << 1,
    XDP_EFFECT_METADATA = 1 << 2,
    XDP_EFFECT_GOTO = 1 << 3,
    XDP_EFFECT_GUARD = 1 << 7, /* its packets are for software */
};

/* Numbered from 1. Only `next` changes while it is in a chain. */
struct xdp_rule {
    __u32 next;
    __u32 mask;
    __u32 rank; /* the priority plus one */
    __u8 effects;
    __u8 next_table;
    struct xdp_key value;
    __u64 metadata;
    __u64 metadata_mask;
    struct edit apply;
    struct edit write;
};

struct xdp_mask {
    struct xdp_key bits;
    __u64 is_wide;
};

/* A table's masks, by falling rank. */
struct xdp_search {
    __u32 count;
    struct xdp_step {
        __u32 mask;
        __u32 rank; /* no rule with the mask has a higher one */
    } steps[XDP_MASKS_PER_TABLE];
};

struct xdp_group {
    __u64 n_buckets;
    struct edit_bucket buckets[EDIT_MAX_BUCKETS];
};

enum xdp_port_flag {
    XDP_PORT_RECEIVES = 1 << 0,
    XDP_PORT_SENDS = 1 << 1,
    XDP_PORT_IS_NATIVE = 1 << 2,
    XDP_PORT_TAKES_NATIVE = 1 << 3, /* its driver sends what another's has redirected */
    XDP_PORT_IS_VIRTUAL = 1 << 4,   /* a sender may have left a checksum for it to finish */
};

struct xdp_port {
    __u32 interface;
    __u32 mtu;
    __u16 slot; /* for its counters */
    __u8 flags;
    __u8 is_live; /* kept for every port, since a bucket may watch any */
};

struct xdp_switch {
    __u64 seeds[XDP_KEY_WORDS + 1];
    __u32 hash_shift;
    __u32 counters_per_cpu;
    __be16 reserved_types[XDP_RESERVED_TYPES];
    __be16 reserved_udp_port;
    struct xdp_table {
        __u32 in_use;
        struct xdp_search searches[2];
    } tables[XDP_TABLES];
    struct xdp_mask masks[XDP_MASKS];
    struct xdp_port ports[XDP_PORT_NUMBERS];
};

struct xdp_counter {
    __u64 packets;
    __u64 bytes;
};

_Static_assert((sizeof(struct xdp_rule) | sizeof(struct xdp_group) | sizeof(struct xdp_counter)) % 8 == 0,
               "the kernel spaces an array's elements by a multiple of eight bytes");

enum xdp_port_counter {
    XDP_RECEIVED,
    XDP_SENT,
    XDP_DROPPED, /* by the port that they came from */
    XDP_PORT_COUNTERS,
};

/* Among each CPU's counters. The packets of the first are odd while the program runs there. */
#define XDP_COUNTER_OF_RUNS 0
#define XDP_COUNTER_OF_PORT(slot, which) (4 + (slot)*XDP_PORT_COUNTERS + (which))
#define XDP_COUNTER_OF_BUCKET(group, bucket) \
    (XDP_COUNTER_OF_PORT(XDP_INTERFACES, 0) + (group)*EDIT_MAX_BUCKETS + (bucket))
#define XDP_COUNTER_OF_RULE(number) (XDP_COUNTER_OF_BUCKET(XDP_GROUPS, 0) + (number))

/* A multiply-shift hash: the chain of the rules that could have this key under this mask. */
static inline __attribute__((always_inline)) __u32 xdp_chain_of(const struct xdp_switch *all, __u32 number,
                                                                const struct xdp_mask *mask,
                                                                const struct xdp_key *key)
{
    __u64 sum = (number + 1) * all->seeds[XDP_KEY_WORDS];

    for (unsigned i = 0; i < XDP_KEY_WORDS && (i < XDP_NARROW_WORDS || mask->is_wide); i++) {
        __u64 word = key->words[i] & mask->bits.words[i];

        sum += (word ^ word >> 32) * all->seeds[i];
    }
    return (sum ^ sum >> 32) * all->seeds[XDP_KEY_WORDS] >> (all->hash_shift & 63);
}
