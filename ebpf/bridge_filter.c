/* On a bridge's port: takes the agents' frames away before the bridge sees them, and hands them to the agent
 * at a bounded rate. It hands over a copy of LLDP. Every other frame goes on untouched. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include <knit/bridge_filter_maps.h>

#define NS_PER_SECOND 1000000000ULL
#define BURST_NS (NS_PER_SECOND / 10)

/* The verifier must see a bound on the very register that is then used. */
#define PIN(variable) asm volatile("" : "+r"(variable))

/* For each port, a second. eTDP's frames include those that carry OpenFlow. */
#define ETDP_RATE 50000
#define HDDP_RATE 10000
#define BFD_RATE 2000 /* also for ARP and LLDP */

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(map_flags, BPF_F_NO_PREALLOC);
    __uint(max_entries, BRIDGE_FILTER_MAX_PORTS);
    __type(key, __u32);
    __type(value, struct bridge_filter_port);
} ports SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, struct bridge_filter_record);
} scratch SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, BRIDGE_FILTER_RING_SIZE);
} ring SEC(".maps");

struct frame {
    void *context;
    __u32 size;
    int is_xdp;
};

static __always_inline int load(struct frame frame, __u32 offset, void *to, __u64 size)
{
    return (frame.is_xdp ? bpf_xdp_load_bytes(frame.context, offset, to, size)
                         : bpf_skb_load_bytes(frame.context, offset, to, size)) == 0;
}

static __always_inline int matches(const struct claim_pattern *pattern, struct frame frame)
{
    for (__u32 i = 0; i < CLAIM_MAX_TESTS && i < pattern->n_tests; i++) {
        const struct claim_test *test = &pattern->tests[i];
        __be32 word;

        if (!load(frame, test->offset, &word, sizeof word) || (bpf_ntohl(word) & test->mask) != test->value)
            return 0;
    }
    return 1;
}

static __always_inline __u32 classify(const struct claim *claim, struct frame frame)
{
    union {
        struct ethhdr ethernet;
        __be32 lead;
    } start;
    int may_match;

    if (!load(frame, 0, &start, ETH_HLEN))
        return CLAIM_NONE;
    may_match = start.ethernet.h_proto == bpf_htons(ETH_P_ARP) ||
                start.ethernet.h_proto == bpf_htons(CLAIM_HDDP_ETHERTYPE);
    for (__u32 i = 0; i < CLAIM_MAX_LEADS; i++)
        may_match |= bpf_ntohl(start.lead) == claim->leads[i];
    for (__u32 i = 0; may_match && i < CLAIM_MAX_PATTERNS && i < claim->n_patterns; i++) {
        if (matches(&claim->patterns[i], frame))
            return claim->patterns[i].kind;
    }
    return CLAIM_NONE;
}

/* CPUs that race here let a few more through, which does no harm. */
static __always_inline int is_within_rate(struct bridge_filter_port *port, __u64 kind)
{
    __u64 cost = kind == CLAIM_ETDP   ? NS_PER_SECOND / ETDP_RATE
                 : kind == CLAIM_HDDP ? NS_PER_SECOND / HDDP_RATE
                                      : NS_PER_SECOND / BFD_RATE;
    __u64 now = bpf_ktime_get_ns();
    __u64 full_at = port->full_at[kind] > now ? port->full_at[kind] : now;

    if (full_at - now >= BURST_NS)
        return 0;
    port->full_at[kind] = full_at + cost;
    return 1;
}

static __always_inline int hand_over(const struct bridge_filter_port *port, struct frame frame)
{
    __u32 first = 0;
    struct bridge_filter_record *record = bpf_map_lookup_elem(&scratch, &first);
    __u64 last = (frame.size < BRIDGE_FILTER_MAX_FRAME ? frame.size : BRIDGE_FILTER_MAX_FRAME) - 1;

    PIN(last);
    if (!record || last >= BRIDGE_FILTER_MAX_FRAME || !load(frame, 0, record->frame, last + 1))
        return 0;
    record->number = port->number;
    return bpf_ringbuf_output(&ring, record, sizeof record->number + last + 1, 0) == 0;
}

static __always_inline int take(__u32 link_index, struct frame frame)
{
    struct bridge_filter_port *port = bpf_map_lookup_elem(&ports, &link_index);
    __u64 kind = port ? classify(&port->claim, frame) : CLAIM_NONE;

    PIN(kind);
    if (!port || kind == CLAIM_NONE || kind >= CLAIM_KINDS)
        return 0;
    if (!is_within_rate(port, kind))
        __sync_fetch_and_add(&port->n_over_rate, 1);
    else if (!hand_over(port, frame))
        __sync_fetch_and_add(&port->n_ring_full, 1);
    return kind != CLAIM_LLDP;
}

/* TC_ACT_UNSPEC leaves a frame to the port's other programs and filters. */
SEC("tc")
int knit_filter_tc(struct __sk_buff *skb)
{
    return !skb->vlan_present && take(skb->ifindex, (struct frame){skb, skb->len, 0}) ? TC_ACT_SHOT
                                                                                      : TC_ACT_UNSPEC;
}

SEC("xdp")
int knit_filter_xdp(struct xdp_md *xdp)
{
    return take(xdp->ingress_ifindex, (struct frame){xdp, bpf_xdp_get_buff_len(xdp), 1}) ? XDP_DROP
                                                                                         : XDP_PASS;
}
