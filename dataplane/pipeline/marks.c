#include "pipeline/marks.h"

#include "pipeline/instructions.h"
#include "pipeline/walk.h"

/* Whether an EtherType follows, after at most one 802.1Q tag. The frame may not have been parsed. */
static bool is_plain(const struct rte_mbuf *frame)
{
    const uint8_t *type = rte_pktmbuf_mtod_offset(frame, const uint8_t *, ETH_TYPE_OFFSET);

    if (load_be16(type) == ETH_P_8021Q && frame->data_len >= ETH_HLEN + VLAN_TAG_SIZE)
        type += VLAN_TAG_SIZE;
    return load_be16(type) >= ETH_P_802_3_MIN && !ethertype_is_vlan(load_be16(type));
}

/* NICs differ in whether they read the ports of a first fragment, or what follows a SNAP header or other
 * tags. */
static uint32_t marked_rule(const struct mark_table *marks, const struct packet *packet)
{
    const struct rte_mbuf *frame = packet->mbuf;
    uint32_t rule;

    if (!(frame->ol_flags & RTE_MBUF_F_RX_FDIR_ID) || frame->hash.fdir.hi >= marks->count ||
        packet->ip_traits & IP_FRAGMENT || !is_plain(frame))
        return 0;
    rule = OBSERVE(&marks->rules[frame->hash.fdir.hi]);
    return rule && rule_matches(rule_at(rule), &packet->key) ? rule : 0;
}

unsigned marks_follow(struct pipeline *pipeline, const struct mark_table *marks, unsigned n)
{
    unsigned kept = 0;

    for (struct packet *packet = pipeline->packets; packet < pipeline->packets + n; packet++) {
        packet->rule = marked_rule(marks, packet);
        if (!packet->rule) {
            if (packet != &pipeline->packets[kept])
                pipeline->packets[kept] = *packet;
            kept++;
            continue;
        }
        pipeline->table = 0;
        counter_add(&pipeline->counters->by_rule[packet->rule], 1, packet->length);
        if (instructions_run(pipeline, packet, rule_payload(packet->rule)))
            walk_one(pipeline, packet);
    }
    count_add(&pipeline->counters->by_table[0].lookups, n - kept);
    count_add(&pipeline->marked, n - kept);
    output_flush(pipeline); /* the cache may sort outputs by places that these packets do not have */
    return kept;
}
