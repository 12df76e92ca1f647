/* What rules can match in a packet, as words. Every value is big-endian, as in the frame.
 *
 * Only the first word is always filled in. The other standard words may hold leftovers from an earlier
 * packet, which is safe because a rule that tests one also tests the EtherType and the bit in `headers` that
 * vouch for it. The words of the extensions are filled in only at PARSE_EXTENDED. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KEY_STANDARD_WORDS 16
#define KEY_ARRIVAL_WORDS 17 /* the later ones are the same for every packet that comes from a port */
#define KEY_WORDS 27
#define KEY_REGISTERS 16
#define KEY_VLAN_PRESENT 0x1000 /* in vlan_tci, in place of the DEI bit */

/* The headers that were found whole. */
enum key_header {
    KEY_HAS_NETWORK = 1 << 0, /* the one that the EtherType names */
    KEY_HAS_TRANSPORT = 1 << 1,
    KEY_HAS_NEIGHBOUR = 1 << 2, /* an IPv6 neighbour solicitation or advertisement */
    /* No rule tests these, which tell cached paths apart. */
    KEY_HAS_INNER_TAG = 1 << 3,     /* a second VLAN tag */
    KEY_CAME_EXPIRING = 1 << 4,     /* the TTL was 0 or 1 when the packet was parsed */
    KEY_IS_LATER_FRAGMENT = 1 << 5, /* its ports are zero, and cannot be set */
};

/* In ip_frag. */
enum key_fragment {
    KEY_FRAGMENT_ANY = 1 << 0,
    KEY_FRAGMENT_LATER = 1 << 1,
};

struct flow_key {
    union {
        uint64_t words[KEY_WORDS];
        uint8_t bytes[KEY_WORDS * 8];
        struct {
            uint16_t in_port;
            uint16_t eth_type; /* the one after all VLAN tags */
            uint16_t vlan_tci; /* of the outermost tag, or zero */
            uint8_t headers;
            uint8_t ip_proto;

            uint8_t eth_dst[8];
            uint8_t eth_src[8];
            uint64_t metadata;

            uint32_t ipv4_src; /* also ARP's sender and target */
            uint32_t ipv4_dst;

            uint8_t transport[4]; /* the ports, ICMP's type and code, or ARP's opcode */
            uint8_t ip_tos;
            uint8_t nd_options_type; /* an extension */
            uint16_t ipv6_exthdr;

            uint32_t tag;       /* the outermost MPLS entry, or the PBB I-TAG */
            uint32_t ipv6_flow; /* the header's first four bytes */

            uint64_t tunnel_id;
            uint8_t ipv6_src[16];
            uint8_t ipv6_dst[16];
            uint8_t nd_target[16];
            uint8_t link_src[8]; /* the MAC addresses inside ARP and neighbour discovery */
            uint8_t link_dst[8];

            uint16_t tcp_flags;
            uint8_t ip_ttl;
            uint8_t ip_frag;
            uint32_t nd_reserved;

            uint32_t pkt_mark;
            uint32_t conj_id;

            uint16_t actset_output;
            uint8_t unused[6];

            uint32_t registers[KEY_REGISTERS];
        };
    };
};

_Static_assert(sizeof(struct flow_key) == sizeof(uint64_t[KEY_WORDS]), "the named parts must fit the words");
_Static_assert(offsetof(struct flow_key, tcp_flags) == sizeof(uint64_t[KEY_STANDARD_WORDS]) &&
                   offsetof(struct flow_key, pkt_mark) == sizeof(uint64_t[KEY_ARRIVAL_WORDS]),
               "the counts of words must fit the named parts");

/* Whether `key` has every bit that is set in `bits`. */
static inline bool flow_key_has_bits(const struct flow_key *key, const struct flow_key *bits)
{
    uint64_t missing = 0;

    for (unsigned i = 0; i < KEY_WORDS; i++)
        missing |= bits->words[i] & ~key->words[i];
    return missing == 0;
}

/* How much of a frame has to be read to fill in a part of the key. */
enum parse_depth {
    PARSE_NOTHING,
    PARSE_LINK,
    PARSE_ALL,
    PARSE_EXTENDED, /* also the extensions, which only the translator runs */
    PARSE_DEPTHS,
};
