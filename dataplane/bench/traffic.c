#include "bench/traffic.h"

#include <pcap/pcap.h>
#include <rte_ether.h>

#include <knit/bytes.h>

#include "lib/memory.h"
#include "pipeline/checksum.h"
#include "pipeline/frame.h"

#define FIRST_PORT 1024
#define PORTS_PER_ADDRESS 256
#define DESTINATION_PORT 7 /* as in RFC 2544's test frames */
#define TTL 64

/* The simple IMIX, 7:4:1, spread out. */
static const unsigned imix[] = {64, 594, 64, 594, 64, 1518, 64, 594, 64, 594, 64, 64};

/* A frame of the first flow, or of a capture. */
struct model {
    size_t at; /* in `bytes` */
    unsigned length;
};

struct traffic {
    struct model *models;
    size_t n_models;
    uint8_t *bytes;
    size_t size;
    size_t room;
    unsigned longest;
    unsigned n_flows; /* 0 for a capture */
    unsigned udp;     /* where that header starts */
    bool is_ipv6;
};

/* Returns its bytes, which are zero. */
static uint8_t *add_model(struct traffic *traffic, unsigned length)
{
    if (rte_is_power_of_2(traffic->n_models + 1))
        traffic->models =
            memory_resize(traffic->models, 2 * (traffic->n_models + 1) * sizeof *traffic->models);
    if (traffic->size + length > traffic->room) {
        traffic->room = 2 * (traffic->size + length);
        traffic->bytes = memory_resize(traffic->bytes, traffic->room);
    }
    traffic->models[traffic->n_models++] = (struct model){traffic->size, length};
    traffic->longest = MAX(traffic->longest, length);
    traffic->size += length;
    return memset(traffic->bytes + traffic->size - length, 0, length);
}

static void write_ip(uint8_t *ip, const struct plan *plan, unsigned udp_length)
{
    if (plan->source.family == AF_INET6) {
        ip[0] = 6 << 4;
        store_be16(ip + IPV6_LENGTH_OFFSET, udp_length);
        ip[IPV6_NEXT_OFFSET] = IPPROTO_UDP;
        ip[IPV6_HOP_LIMIT_OFFSET] = TTL;
        memcpy(ip + IPV6_ADDRESSES_OFFSET, plan->source.bytes, sizeof(struct in6_addr));
        memcpy(ip + IPV6_ADDRESSES_OFFSET + sizeof(struct in6_addr), plan->destination.bytes,
               sizeof(struct in6_addr));
        return;
    }
    ip[0] = RTE_IPV4_VHL_DEF;
    store_be16(ip + IPV4_LENGTH_OFFSET, IPV4_MIN_SIZE + udp_length);
    ip[IPV4_TTL_OFFSET] = TTL;
    ip[IPV4_PROTO_OFFSET] = IPPROTO_UDP;
    memcpy(ip + IPV4_ADDRESSES_OFFSET, plan->source.bytes, sizeof(struct in_addr));
    memcpy(ip + IPV4_ADDRESSES_OFFSET + sizeof(struct in_addr), plan->destination.bytes,
           sizeof(struct in_addr));
    checksum_set_ipv4(ip);
}

static void add_udp_model(struct traffic *traffic, const struct plan *plan, unsigned size)
{
    const unsigned length = MAX(size, test_frame_least_size(plan->source.family)) - RTE_ETHER_CRC_LEN;
    const unsigned udp_length = length - traffic->udp;
    uint8_t *frame = add_model(traffic, length);
    uint8_t *udp = frame + traffic->udp;

    memcpy(frame, plan->destination_mac, ETH_ALEN);
    memcpy(frame + ETH_ALEN, plan->source_mac, ETH_ALEN);
    store_be16(frame + ETH_TYPE_OFFSET, traffic->is_ipv6 ? ETH_P_IPV6 : ETH_P_IP);
    write_ip(frame + ETH_HLEN, plan, udp_length);
    store_be32(udp, FIRST_PORT << 16 | DESTINATION_PORT);
    store_be16(udp + UDP_LENGTH_OFFSET, udp_length);
    checksum_store(
        udp + UDP_CHECKSUM_OFFSET,
        checksum_of_sum(checksum_add(checksum_pseudo_header(frame + ETH_HLEN, IPPROTO_UDP, udp_length),
                                     rte_raw_cksum(udp, UDP_SIZE))));
}

struct traffic *traffic_generate(const struct plan *plan, unsigned size)
{
    struct traffic *traffic = memory_zeroed(sizeof *traffic);

    traffic->n_flows = plan->n_flows;
    traffic->is_ipv6 = plan->source.family == AF_INET6;
    traffic->udp = test_frame_udp_offset(plan->source.family);
    for (size_t i = 0; i < (size == SIZE_IMIX ? ARRAY_SIZE(imix) : 1); i++)
        add_udp_model(traffic, plan, size == SIZE_IMIX ? imix[i] : size);
    return traffic;
}

static bool read_frames(struct traffic *traffic, pcap_t *capture, struct error *error)
{
    struct pcap_pkthdr *header;
    const u_char *bytes;
    int result;

    if (pcap_datalink(capture) != DLT_EN10MB)
        return ERROR_SET(error,
                         "its frames are not Ethernet; capture on an Ethernet interface, not on \"any\"");
    while ((result = pcap_next_ex(capture, &header, &bytes)) == 1) {
        unsigned length = MAX(header->len, header->caplen);

        if (header->caplen < ETH_HLEN || length > UINT16_MAX)
            return ERROR_SET(error, "frame %zu has %u bytes, which no device can send; take it out",
                             traffic->n_models + 1, header->caplen < ETH_HLEN ? header->caplen : length);
        memcpy(add_model(traffic, length), bytes, header->caplen);
    }
    if (result == PCAP_ERROR)
        return ERROR_SET(error, "%s; mend it with editcap", pcap_geterr(capture));
    return traffic->n_models > 0 || ERROR_SET(error, "it has no frames; give a capture that has");
}

struct traffic *traffic_read(const char *path, struct error *error)
{
    char complaint[PCAP_ERRBUF_SIZE];
    pcap_t *capture = pcap_open_offline(path, complaint);
    struct traffic *traffic;

    if (!capture) {
        error_format(error, "--pcap: %s; give a pcap or pcapng file", complaint);
        return NULL;
    }
    traffic = memory_zeroed(sizeof *traffic);
    if (!read_frames(traffic, capture, error)) {
        error_prefix(error, "--pcap: %s", path);
        traffic_destroy(traffic);
        traffic = NULL;
    }
    pcap_close(capture);
    return traffic;
}

void traffic_destroy(struct traffic *traffic)
{
    free(traffic->models);
    free(traffic->bytes);
    free(traffic);
}

bool traffic_is_stamped(const struct traffic *traffic)
{
    return traffic->n_flows > 0;
}

unsigned traffic_longest(const struct traffic *traffic)
{
    return traffic->longest;
}

static uint16_t sum_of(uint32_t number)
{
    return checksum_add(htobe16(number >> 16), htobe16(number & UINT16_MAX));
}

static void move_to_flow(const struct traffic *traffic, uint8_t *frame, unsigned flow)
{
    /* The last four bytes of the source address. */
    uint8_t *address =
        frame + ETH_HLEN + (traffic->is_ipv6 ? IPV6_ADDRESSES_OFFSET + 12 : IPV4_ADDRESSES_OFFSET);
    uint8_t *checksum = frame + traffic->udp + UDP_CHECKSUM_OFFSET;
    const uint32_t first = load_be32(address);
    const uint16_t change = checksum_subtract(sum_of(first + flow / PORTS_PER_ADDRESS), sum_of(first));

    store_be32(address, first + flow / PORTS_PER_ADDRESS);
    store_be16(frame + traffic->udp, FIRST_PORT + flow % PORTS_PER_ADDRESS);
    if (!traffic->is_ipv6)
        checksum_adjust(frame + ETH_HLEN + IPV4_CHECKSUM_OFFSET, change);
    checksum_adjust(checksum, checksum_add(change, sum_of(flow % PORTS_PER_ADDRESS)));
    if (checksum_load(checksum) == 0)
        checksum_store(checksum, UINT16_MAX);
}

/* False if the pool runs out. */
static bool fill(struct rte_mbuf *frame, const uint8_t *bytes, unsigned length, const struct stamp *stamp)
{
    const unsigned before_stamp = length - (stamp ? sizeof *stamp : 0);
    uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);

    if (UNLIKELY(length > FRAME_SEGMENT_SIZE))
        return frame_append(frame, bytes, before_stamp) &&
               (!stamp || frame_append(frame, stamp, sizeof *stamp));
    rte_memcpy(data, bytes, length);
    if (stamp)
        memcpy(data + before_stamp, stamp, sizeof *stamp);
    frame->pkt_len = frame->data_len = length;
    return true;
}

unsigned traffic_make(const struct traffic *traffic, uint64_t first, struct stamp stamp,
                      struct rte_mempool *pool, struct rte_mbuf **frames, unsigned n)
{
    const bool is_stamped = traffic_is_stamped(traffic);
    size_t model = first % traffic->n_models;
    unsigned flow = is_stamped ? first % traffic->n_flows : 0;

    stamp.complement = 0;
    stamp.complement = ~rte_raw_cksum(&stamp, sizeof stamp);
    if (rte_pktmbuf_alloc_bulk(pool, frames, n) != 0)
        return 0;
    for (unsigned i = 0; i < n; i++) {
        if (!fill(frames[i], traffic->bytes + traffic->models[model].at, traffic->models[model].length,
                  is_stamped ? &stamp : NULL)) {
            rte_pktmbuf_free_bulk(frames + i, n - i);
            return i;
        }
        if (flow > 0)
            move_to_flow(traffic, rte_pktmbuf_mtod(frames[i], uint8_t *), flow);
        model = model + 1 < traffic->n_models ? model + 1 : 0;
        flow = flow + 1 < traffic->n_flows ? flow + 1 : 0;
    }
    return n;
}

bool traffic_read_stamp(const struct rte_mbuf *frame, struct stamp *stamp)
{
    struct stamp joined;

    if (frame->pkt_len < sizeof *stamp)
        return false;
    memcpy(stamp, rte_pktmbuf_read(frame, frame->pkt_len - sizeof *stamp, sizeof *stamp, &joined),
           sizeof *stamp);
    return true;
}
