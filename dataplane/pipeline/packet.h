/* A frame on its way through the pipeline. The headers that have been parsed lie in the mbuf's first
 * segment, which the packet owns alone. */
#pragma once

#include <rte_mbuf.h>

#include <knit/bytes.h>
#include <knit/ethernet.h>

#include "classifier/subtable.h"

#define BURST SUBTABLE_BURST

enum packet_flag {
    PACKET_NEEDS_PADDING = 1 << 0, /* a pop took it under Ethernet's minimum */
    PACKET_COPY_SENT = 1 << 1,     /* so its end is not a drop */
    PACKET_IN_SET = 1 << 2,        /* its action set is running */
    PACKET_IN_BUCKET = 1 << 3,
    PACKET_IS_JOINED = 1 << 4, /* see frame_join() */
    PACKET_TOO_DEEP = 1 << 5,  /* some headers could not be read, so it must not be sent */
    PACKET_NEEDS_PREPARING = PACKET_NEEDS_PADDING | PACKET_IS_JOINED | PACKET_TOO_DEEP, /* for an output */
};

/* Known only after PARSE_ALL, and only for IP. */
enum ip_trait {
    IP_FRAGMENT = 1 << 0,
    IP_HAS_OPTIONS = 1 << 1, /* or extension headers */
};

struct packet {
    _Alignas(CACHE_LINE) struct flow_key key;
    struct rte_mbuf *mbuf;
    uint32_t length; /* on arrival, which is what counters count */
    uint32_t rule;   /* the last that it matched */
    uint8_t flags;
    uint8_t n_written; /* programs that have written to its action set */
    uint8_t next_table;
    uint8_t ip_traits;
    uint32_t work;    /* see work.h */
    uint16_t place;   /* in its burst; set only while the cache is in use */
    uint16_t network; /* the offset just past the EtherType in the key */

    /* Offsets from `network`, which hold while the key says that their header is there. */
    uint16_t transport;
    uint16_t ip_end;
    uint16_t ipv6_proto;   /* the next-header byte that names the transport */
    uint16_t nd_link_addr; /* 0 without such an option */
};

static inline uint8_t *packet_data(const struct packet *packet)
{
    return rte_pktmbuf_mtod(packet->mbuf, uint8_t *);
}

static inline uint8_t *packet_network(const struct packet *packet)
{
    return packet_data(packet) + packet->network;
}

static inline uint16_t packet_in_port(const struct packet *packet)
{
    return be16toh(packet->key.in_port);
}

static inline uint16_t packet_eth_type(const struct packet *packet)
{
    return be16toh(packet->key.eth_type);
}

/* The EtherType if the header that it names is whole, else 0. */
static inline uint16_t packet_network_type(const struct packet *packet)
{
    return packet->key.headers & KEY_HAS_NETWORK ? packet_eth_type(packet) : 0;
}

/* Whether the frame itself holds the transport fields of the key. */
static inline bool packet_has_transport_header(const struct packet *packet)
{
    return (packet->key.headers & (KEY_HAS_TRANSPORT | KEY_IS_LATER_FRAGMENT)) == KEY_HAS_TRANSPORT;
}

/* Leaves the frame unparsed. */
static ALWAYS_INLINE void packet_init(struct packet *packet, struct rte_mbuf *mbuf, uint16_t in_port)
{
    packet->key.words[0] = 0;
    packet->key.in_port = htobe16(in_port);
    packet->key.metadata = 0;
    packet->key.tunnel_id = 0;
    packet->mbuf = mbuf;
    packet->length = mbuf->pkt_len;
    packet->flags = 0;
    packet->n_written = 0;
    packet->next_table = 0;
    packet->ip_traits = 0;
    packet->work = 0;
}
