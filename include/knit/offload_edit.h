/* A list of actions in the form that devices run, as both the switch and eBPF read it. */
#pragma once

#include <linux/types.h>

/* In the order in which they happen. */
enum edit_change {
    EDIT_POP_VLAN = 1 << 0,
    EDIT_PUSH_VLAN = 1 << 1,
    EDIT_ENSURE_VLAN = 1 << 2, /* pushes an 802.1Q tag if there is none */
    EDIT_DEC_TTL = 1 << 3,
    EDIT_TTL = 1 << 4,
    EDIT_VLAN_VID = 1 << 5,
    EDIT_VLAN_PCP = 1 << 6,
    EDIT_ETH_DST = 1 << 7,
    EDIT_ETH_SRC = 1 << 8,
    EDIT_DSCP = 1 << 9,
    EDIT_ECN = 1 << 10,
    EDIT_IPV4_SRC = 1 << 11,
    EDIT_IPV4_DST = 1 << 12,
    EDIT_IPV6_SRC = 1 << 13,
    EDIT_IPV6_DST = 1 << 14,
    EDIT_PORT_SRC = 1 << 15,
    EDIT_PORT_DST = 1 << 16,

    EDITS_OF_TCI = EDIT_VLAN_VID | EDIT_VLAN_PCP,
    EDITS_OF_TAGS = EDIT_POP_VLAN | EDIT_PUSH_VLAN | EDIT_ENSURE_VLAN | EDITS_OF_TCI,
    EDITS_OF_LINK = EDITS_OF_TAGS | EDIT_ETH_DST | EDIT_ETH_SRC,
    EDITS_OF_IPV4 = EDIT_IPV4_SRC | EDIT_IPV4_DST,
    EDITS_OF_IPV6 = EDIT_IPV6_SRC | EDIT_IPV6_DST,
    EDITS_OF_PORTS = EDIT_PORT_SRC | EDIT_PORT_DST,
    EDITS_ALL = (1 << 17) - 1,
};

/* The headers that the changes presuppose, apart from a VLAN tag. */
enum edit_need {
    EDIT_NEEDS_IP = 1 << 0,
    EDIT_NEEDS_IPV4 = 1 << 1,
    EDIT_NEEDS_IPV6 = 1 << 2,
    EDIT_NEEDS_TCP = 1 << 3,
    EDIT_NEEDS_UDP = 1 << 4,
};

enum edit_exit {
    EDIT_EXIT_NONE,
    EDIT_EXIT_PORT,
    EDIT_EXIT_IN_PORT,
    EDIT_EXIT_GROUP,
};

#define EDIT_VID_MASK 0x0fff
#define EDIT_PCP_MASK 0xe000
#define EDIT_DSCP_MASK 0xfc
#define EDIT_ECN_MASK 0x03
#define EDIT_MAX_BUCKETS 8

struct edit {
    __u32 changes;
    __u32 target; /* the exit's port, or a back end's number for its group */
    __u8 needs;
    __u8 exit;
    __u8 ttl;
    __u8 tos;
    __u16 tag_type;
    __u16 tci;
    __u8 eth_dst[6];
    __u8 eth_src[6];
    __be16 ports[2];
    __be32 source[4]; /* an IPv4 address is the first word */
    __be32 destination[4];
};

struct edit_bucket {
    struct edit edit;
    __u32 watched_port; /* 0 if the bucket is always live */
};
