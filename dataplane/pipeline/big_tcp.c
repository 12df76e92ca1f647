#include "pipeline/big_tcp.h"

#include <rte_tcp.h>

#include "pipeline/checksum.h"
#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"
#include "pipeline/tunnel.h"

#define MAX_HEADERS_SIZE 1280
#define ROOM_FOR_TAGS 64 /* so that a piece with all its headers stays under 64 KiB */

/* The hop-by-hop header that holds only a jumbo payload's length (RFC 2675). */
#define JUMBO_SIZE 8
#define JUMBO_OPTION 0xc2

/* A copy of the frame's headers, without the jumbo option, and offsets into it. */
struct headers {
    uint8_t bytes[MAX_HEADERS_SIZE];
    unsigned outer_network;
    unsigned network;
    unsigned transport;
    unsigned size;
    unsigned n_removed;
};

static void remove_jumbo_option(struct headers *headers)
{
    uint8_t *ip = headers->bytes + headers->outer_network;
    uint8_t *option = ip + IPV6_SIZE;

    if (ip_version(ip) != 6 || ip[IPV6_NEXT_OFFSET] != IPPROTO_HOPOPTS || option[1] != 0 ||
        option[2] != JUMBO_OPTION)
        return;
    ip[IPV6_NEXT_OFFSET] = option[0];
    memmove(option, option + JUMBO_SIZE, headers->bytes + MAX_HEADERS_SIZE - option - JUMBO_SIZE);
    headers->n_removed = JUMBO_SIZE;
}

static bool read_headers(struct headers *headers, const struct big_tcp *frame)
{
    const unsigned last_start = MAX_HEADERS_SIZE - 2 * IPV6_SIZE - JUMBO_SIZE;
    const uint8_t *bytes = memcpy(headers->bytes, frame->bytes, MAX_HEADERS_SIZE);
    unsigned at = ETH_HLEN;

    while (at < ROOM_FOR_TAGS && ethertype_is_vlan(load_be16(bytes + at - ETH_TYPE_SIZE)))
        at += VLAN_TAG_SIZE;
    headers->outer_network = at;
    if (ethertype_is_ip(load_be16(bytes + at - ETH_TYPE_SIZE)))
        remove_jumbo_option(headers);
    else
        headers->outer_network = 0;
    headers->transport = frame->transport
                             ? frame->transport - headers->n_removed
                             : at + (ip_version(bytes + at) == 4 ? ipv4_header_size(bytes + at) : IPV6_SIZE);
    if (headers->transport > last_start)
        return false;
    headers->network = tunnel_find_network(bytes, at, headers->transport, frame->size - headers->n_removed);
    headers->size = headers->transport + tcp_header_size(bytes + headers->transport);
    return headers->network != 0 && headers->size >= headers->transport + TCP_MIN_SIZE;
}

static void fix_network(uint8_t *ip, unsigned length, unsigned n_segments_before)
{
    if (ip_version(ip) != 4) {
        store_be16(ip + IPV6_LENGTH_OFFSET, length - IPV6_SIZE);
        return;
    }
    store_be16(ip + IPV4_LENGTH_OFFSET, length);
    store_be16(ip + IPV4_ID_OFFSET, load_be16(ip + IPV4_ID_OFFSET) + n_segments_before);
    checksum_set_ipv4(ip);
}

/* `before` and `after` are the payload bytes in earlier and later pieces. A tunnel's UDP header is left for
 * gso_frame_split(). */
static void fix_headers(struct rte_mbuf *piece, const struct headers *headers, unsigned segment_size,
                        unsigned before, unsigned after)
{
    uint8_t *bytes = rte_pktmbuf_mtod(piece, uint8_t *);
    uint8_t *tcp = bytes + headers->transport;

    fix_network(bytes + headers->network, piece->pkt_len - headers->network, before / segment_size);
    if (headers->outer_network && headers->outer_network != headers->network)
        fix_network(bytes + headers->outer_network, piece->pkt_len - headers->outer_network,
                    before / segment_size);
    store_be32(tcp + TCP_SEQUENCE_OFFSET, load_be32(tcp + TCP_SEQUENCE_OFFSET) + before);
    if (before > 0)
        tcp[TCP_FLAGS_OFFSET] &= ~RTE_TCP_CWR_FLAG;
    if (after > 0)
        tcp[TCP_FLAGS_OFFSET] &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
    checksum_store(tcp + TCP_CHECKSUM_OFFSET,
                   pseudo_header_sum(bytes + headers->network, headers->transport - headers->network,
                                     piece->pkt_len - headers->transport));
}

unsigned big_tcp_cut(struct big_tcp frame, struct rte_mempool *pool, struct rte_mbuf **pieces,
                     bool *lacks_mbufs)
{
    struct headers headers = {0};
    unsigned before = 0;
    unsigned n = 0;
    unsigned after;
    unsigned most;

    if (frame.size < MAX_HEADERS_SIZE || frame.segment_size == 0 || !read_headers(&headers, &frame))
        return 0;
    after = frame.size - headers.n_removed - headers.size;
    most = (UINT16_MAX - ROOM_FOR_TAGS - headers.size) / frame.segment_size * frame.segment_size;
    if (after > most * BIG_TCP_MAX_PIECES)
        return 0;
    for (unsigned carried; (carried = MIN(after, most)) > 0; before += carried) {
        struct rte_mbuf *piece = frame_create(pool, headers.bytes, headers.size);

        *lacks_mbufs = !piece || !frame_append(piece, frame.bytes + frame.size - after, carried);
        after -= carried;
        if (!*lacks_mbufs)
            fix_headers(piece, &headers, frame.segment_size, before, after);
        if (*lacks_mbufs || !gso_frame_mark(piece, false, headers.transport, frame.segment_size)) {
            rte_pktmbuf_free(piece);
            break;
        }
        pieces[n++] = piece;
    }
    return n;
}
