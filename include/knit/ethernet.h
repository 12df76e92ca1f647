/* Ethernet and the headers that it carries: sizes, offsets and type tests. */
#pragma once

#include <linux/if_ether.h>
#include <stdbool.h>
#include <stdint.h>

#define ETH_TYPE_OFFSET 12
#define ETH_TYPE_SIZE 2
#define ETH_TYPE_NONE 0x05ff /* stands for an 802.3 length field, as in OpenFlow 1.0 and Open vSwitch */

#define VLAN_TAG_SIZE 4
#define VLAN_ID_MASK 0x0fff
#define VLAN_NONE 0xffff /* as the ID of an untagged frame, in OpenFlow 1.0 and flow text */

#define MPLS_ENTRY_SIZE 4
#define MPLS_BOTTOM 0x100
#define MPLS_LABEL_SHIFT 12
#define MPLS_LABEL_MASK (UINT32_MAX << MPLS_LABEL_SHIFT)
#define MPLS_TTL_OFFSET 3

#define PBB_ITAG_SIZE 4
#define ARP_SIZE 28

#define DSCP_SHIFT 2 /* in the type-of-service byte */

#define IPV4_MIN_SIZE 20
#define IPV4_LENGTH_OFFSET 2
#define IPV4_ID_OFFSET 4
#define IPV4_FRAGMENT_OFFSET 6
#define IPV4_TTL_OFFSET 8
#define IPV4_PROTO_OFFSET 9
#define IPV4_CHECKSUM_OFFSET 10
#define IPV4_ADDRESSES_OFFSET 12

#define IPV6_SIZE 40
#define IPV6_LENGTH_OFFSET 4
#define IPV6_NEXT_OFFSET 6
#define IPV6_HOP_LIMIT_OFFSET 7
#define IPV6_ADDRESSES_OFFSET 8

#define TCP_MIN_SIZE 20
#define TCP_MAX_SIZE 60
#define TCP_SEQUENCE_OFFSET 4
#define TCP_FLAGS_OFFSET 13
#define TCP_CHECKSUM_OFFSET 16
#define UDP_SIZE 8
#define UDP_LENGTH_OFFSET 4
#define UDP_CHECKSUM_OFFSET 6
#define SCTP_SIZE 12
#define SCTP_CHECKSUM_OFFSET 8
#define ICMP_SIZE 4
#define ICMP_CHECKSUM_OFFSET 2

/* 01:80:c2:00:00:00 to 0f (IEEE 802.1Q, 8.6.3). */
static inline bool mac_is_reserved_for_bridges(const uint8_t *mac)
{
    return mac[0] == 0x01 && mac[1] == 0x80 && mac[2] == 0xc2 && (mac[3] | mac[4]) == 0 && mac[5] <= 0x0f;
}

static inline bool ethertype_is_vlan(uint16_t type)
{
    return type == ETH_P_8021Q || type == ETH_P_8021AD;
}

static inline bool ethertype_is_arp(uint16_t type)
{
    return type == ETH_P_ARP || type == ETH_P_RARP;
}

static inline bool ethertype_is_mpls(uint16_t type)
{
    return type == ETH_P_MPLS_UC || type == ETH_P_MPLS_MC;
}

static inline bool ethertype_is_ip(uint16_t type)
{
    return type == ETH_P_IP || type == ETH_P_IPV6;
}

static inline unsigned ip_version(const uint8_t *header)
{
    return header[0] >> 4;
}

static inline unsigned ipv4_header_size(const uint8_t *header)
{
    return 4 * (header[0] & 0xfU);
}

static inline unsigned tcp_header_size(const uint8_t *header)
{
    return 4 * (header[12] >> 4U);
}
