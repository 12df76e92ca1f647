/* Matches frames against the rules and runs their actions, on the bytes as they are. */
#include <rte_ethdev.h>

#include "model.h"

#define ITEM(type) RTE_FLOW_ITEM_TYPE_##type
#define ACTION(type) RTE_FLOW_ACTION_TYPE_##type
#define ADDRESSES_SIZE (2 * RTE_ETHER_ADDR_LEN)
#define TAG_SIZE sizeof(struct rte_vlan_hdr)
#define FRAGMENT_BITS RTE_BE16(RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK)

/* NULL for a header that is not there. */
struct headers {
    struct rte_ether_hdr *eth;
    struct rte_vlan_hdr *vlan;
    bool has_more_tags;
    struct rte_ipv4_hdr *ipv4;
    struct rte_ipv6_hdr *ipv6;
    struct rte_tcp_hdr *tcp;
    struct rte_udp_hdr *udp;
};

static bool is_tag(rte_be16_t type)
{
    return type == RTE_BE16(RTE_ETHER_TYPE_VLAN) || type == RTE_BE16(RTE_ETHER_TYPE_QINQ);
}

static struct headers find_headers(struct rte_mbuf *frame)
{
    struct headers found = {rte_pktmbuf_mtod(frame, struct rte_ether_hdr *)};
    rte_be16_t type = found.eth->ether_type;
    uint8_t *next = (uint8_t *)(found.eth + 1);

    for (; is_tag(type); next += TAG_SIZE) {
        found.has_more_tags = found.vlan;
        found.vlan = found.vlan ? found.vlan : (struct rte_vlan_hdr *)next;
        type = ((struct rte_vlan_hdr *)next)->eth_proto;
    }
    found.ipv6 = type == RTE_BE16(RTE_ETHER_TYPE_IPV6) ? (struct rte_ipv6_hdr *)next : NULL;
    found.ipv4 = type == RTE_BE16(RTE_ETHER_TYPE_IPV4) ? (struct rte_ipv4_hdr *)next : NULL;
    if (found.ipv6 && found.ipv6->proto == IPPROTO_UDP)
        found.udp = (struct rte_udp_hdr *)(found.ipv6 + 1);
    if (!found.ipv4 || found.ipv4->fragment_offset & FRAGMENT_BITS)
        return found;
    next += rte_ipv4_hdr_len(found.ipv4);
    found.tcp = found.ipv4->next_proto_id == IPPROTO_TCP ? (struct rte_tcp_hdr *)next : NULL;
    found.udp = found.ipv4->next_proto_id == IPPROTO_UDP ? (struct rte_udp_hdr *)next : NULL;
    return found;
}

static bool bytes_match(const struct model_item *item, const void *header, size_t size)
{
    for (size_t i = 0; header && i < size; i++) {
        if ((((const uint8_t *)header)[i] & item->mask.bytes[i]) != item->value.bytes[i])
            return false;
    }
    return header;
}

static bool ipv4_matches(struct model_item item, const struct rte_ipv4_hdr *header)
{
    if (header && item.last_fragment) {
        uint16_t fragment = rte_be_to_cpu_16(header->fragment_offset & item.mask.ipv4.hdr.fragment_offset);

        if (fragment < rte_be_to_cpu_16(item.value.ipv4.hdr.fragment_offset) ||
            fragment > rte_be_to_cpu_16(item.last_fragment))
            return false;
        item.mask.ipv4.hdr.fragment_offset = item.value.ipv4.hdr.fragment_offset = 0;
    }
    return bytes_match(&item, header, sizeof *header);
}

/* The frame passes for an untagged one of its inner type, unless the rule names the tag's own. */
static bool service_tag_matches(const struct model_item *item, const struct headers *frame)
{
    struct rte_ether_hdr seen = *frame->eth;

    if (item->value.eth.hdr.ether_type != RTE_BE16(RTE_ETHER_TYPE_QINQ))
        seen.ether_type = frame->vlan->eth_proto;
    return !item->value.eth.has_vlan && bytes_match(item, &seen, sizeof seen);
}

static bool item_matches(const struct model_item *item, uint16_t port, const struct headers *frame)
{
    switch (item->type) {
    case ITEM(REPRESENTED_PORT):
        return bytes_match(item, &port, sizeof port);
    case ITEM(ETH):
        if (model_quirk(READS_ONLY_802_1Q) && frame->vlan &&
            frame->eth->ether_type == RTE_BE16(RTE_ETHER_TYPE_QINQ))
            return service_tag_matches(item, frame);
        return bytes_match(item, frame->eth, sizeof *frame->eth) &&
               (!item->mask.eth.has_vlan || item->value.eth.has_vlan == (frame->vlan != NULL));
    case ITEM(VLAN):
        return bytes_match(item, frame->vlan, sizeof *frame->vlan) &&
               (!item->mask.vlan.has_more_vlan || item->value.vlan.has_more_vlan == frame->has_more_tags);
    case ITEM(IPV4):
        return ipv4_matches(*item, frame->ipv4);
    case ITEM(IPV6):
        return bytes_match(item, frame->ipv6, sizeof *frame->ipv6);
    case ITEM(TCP):
        return bytes_match(item, frame->tcp, sizeof *frame->tcp);
    default:
        return bytes_match(item, frame->udp, sizeof *frame->udp);
    }
}

static bool rule_matches(const struct rte_flow *rule, uint16_t port, const struct headers *frame)
{
    for (const struct model_item *item = rule->items; item->type != ITEM(END); item++) {
        if (!item_matches(item, port, frame))
            return false;
    }
    if (model_quirk(IP_RULES_MISS_TCP_AND_UDP) && (frame->tcp || frame->udp) &&
        !(rule->present & (UINT64_C(1) << ITEM(TCP) | UINT64_C(1) << ITEM(UDP))))
        return false;
    return rule->attributes.transfer || rule->owner == port;
}

/* Where a driver widens rules, they overlap through no fault of the switch. */
static bool may_tie(const struct rte_flow *rule, const struct headers *frame)
{
    return model_quirk(HAS_FLOW_DIRECTOR) ||
           (model_quirk(READS_ONLY_802_1Q) && frame->eth->ether_type == RTE_BE16(RTE_ETHER_TYPE_QINQ));
}

static struct rte_flow *look_up(struct model_rules *rules, bool is_transfer, uint32_t group, uint16_t port,
                                struct rte_mbuf *frame)
{
    const struct headers headers = find_headers(frame);
    struct rte_flow *best = NULL;
    uint64_t priorities = 0;
    struct rte_flow *rule;

    TAILQ_FOREACH (rule, rules, siblings) {
        if (rule->attributes.transfer != is_transfer || rule->attributes.group != group ||
            !rule_matches(rule, port, &headers))
            continue;
        if (priorities >> rule->attributes.priority & 1 && !may_tie(rule, &headers))
            model_misuse("a frame matches two rules of one priority");
        priorities |= UINT64_C(1) << rule->attributes.priority;
        best = !best || rule->attributes.priority < best->attributes.priority ? rule : best;
    }
    return best;
}

static void renew_checksums(const struct headers *frame)
{
    if (!frame->ipv4)
        return;
    frame->ipv4->hdr_checksum = 0;
    frame->ipv4->hdr_checksum = rte_ipv4_cksum(frame->ipv4);
    if (frame->tcp) {
        frame->tcp->cksum = 0;
        frame->tcp->cksum = rte_ipv4_udptcp_cksum(frame->ipv4, frame->tcp);
    } else if (frame->udp && frame->udp->dgram_cksum) {
        frame->udp->dgram_cksum = 0;
        frame->udp->dgram_cksum = rte_ipv4_udptcp_cksum(frame->ipv4, frame->udp);
    }
}

static void edit_ip(const struct model_action *action, const struct headers *frame)
{
    uint8_t *ttl = frame->ipv4 ? &frame->ipv4->time_to_live : &frame->ipv6->hop_limits;
    uint8_t *ports = frame->tcp ? (uint8_t *)frame->tcp : (uint8_t *)frame->udp;

    if (action->type == ACTION(DEC_TTL) || action->type == ACTION(SET_TTL)) {
        *ttl = action->type == ACTION(DEC_TTL) ? *ttl - 1 : action->bytes[0];
    } else if (!frame->ipv4) {
        frame->ipv6->vtc_flow &= ~RTE_BE32(RTE_IPV6_HDR_DSCP_MASK);
        frame->ipv6->vtc_flow |= rte_cpu_to_be_32(action->bytes[0] << 2 << RTE_IPV6_HDR_TC_SHIFT);
    } else if (action->type == ACTION(SET_IPV4_DSCP)) {
        frame->ipv4->type_of_service = action->bytes[0] << 2 | (frame->ipv4->type_of_service & 3);
    } else if (action->type == ACTION(SET_IPV4_SRC)) {
        frame->ipv4->src_addr = action->u32;
    } else if (action->type == ACTION(SET_IPV4_DST)) {
        frame->ipv4->dst_addr = action->u32;
    } else if (ports) {
        memcpy(ports + (action->type == ACTION(SET_TP_DST) ? 2 : 0), &action->u16, sizeof action->u16);
    }
    renew_checksums(frame);
}

static void edit(const struct model_action *action, struct rte_mbuf *frame)
{
    const struct headers headers = find_headers(frame);
    uint8_t *start = (uint8_t *)headers.eth;

    if (action->type == ACTION(SET_MAC_DST) || action->type == ACTION(SET_MAC_SRC)) {
        memcpy(start + (action->type == ACTION(SET_MAC_SRC) ? RTE_ETHER_ADDR_LEN : 0), action->bytes,
               RTE_ETHER_ADDR_LEN);
    } else if (action->type == ACTION(OF_POP_VLAN)) {
        memmove(rte_pktmbuf_adj(frame, TAG_SIZE), start, ADDRESSES_SIZE);
    } else if (action->type == ACTION(OF_PUSH_VLAN)) {
        start = memmove(rte_pktmbuf_prepend(frame, TAG_SIZE), start, ADDRESSES_SIZE);
        memcpy(start + ADDRESSES_SIZE, (uint16_t[]){action->u16, 0}, TAG_SIZE);
    } else if (action->type == ACTION(OF_SET_VLAN_VID) && headers.vlan) {
        headers.vlan->vlan_tci = (headers.vlan->vlan_tci & RTE_BE16(0xf000)) | action->u16;
    } else if (action->type == ACTION(OF_SET_VLAN_PCP) && headers.vlan) {
        headers.vlan->vlan_tci =
            (headers.vlan->vlan_tci & RTE_BE16(0x1fff)) | rte_cpu_to_be_16(action->bytes[0] << 13);
    } else if (headers.ipv4 || headers.ipv6) {
        edit_ip(action, &headers);
    } else {
        model_misuse("an action on a header that the frame has lost");
    }
}

/* Returns its fate, or NULL if it has none. */
static const struct model_action *run_actions(struct rte_flow *rule, struct rte_mbuf *frame)
{
    const struct model_action *action = rule->actions;

    for (; action->type != ACTION(END); action++) {
        if (action->type == ACTION(COUNT)) {
            rule->hits++;
            rule->bytes += frame->pkt_len;
        } else if (action->type == ACTION(MARK)) {
            frame->ol_flags |= model_quirk(REPORTS_NO_MARKS) ? 0 : RTE_MBUF_F_RX_FDIR | RTE_MBUF_F_RX_FDIR_ID;
            frame->hash.fdir.hi = action->u32;
        } else if (action[1].type == ACTION(END)) {
            return action;
        } else {
            edit(action, frame);
        }
    }
    return NULL;
}

bool model_frame_run(struct model_rules *rules, uint16_t port, struct rte_mbuf *frame)
{
    if (model_has(model_panel->ports_down, port)) {
        rte_pktmbuf_free(frame);
        return false;
    }
    for (int is_transfer = 1; is_transfer >= 0; is_transfer--) {
        struct rte_flow *rule = look_up(rules, is_transfer, 0, port, frame);
        const struct model_action *fate = rule ? run_actions(rule, frame) : NULL;

        while (fate && fate->type == ACTION(JUMP)) {
            if (!(rule = look_up(rules, is_transfer, fate->u32, port, frame)) &&
                !model_quirk(MISS_IS_DELIVERED))
                model_misuse("a frame has jumped to a group that has no rule for it");
            fate = rule ? run_actions(rule, frame) : NULL;
        }
        if (fate && fate->type == ACTION(PORT_REPRESENTOR) && fate->u16 != port)
            model_misuse("a frame is delivered as another port's");
        if (!fate || fate->type == ACTION(PORT_REPRESENTOR) || fate->type == ACTION(QUEUE) ||
            fate->type == ACTION(RSS))
            continue;
        if (fate->type == ACTION(DROP))
            rte_pktmbuf_free(frame);
        else
            model_rings_emit(fate->u16, frame);
        return false;
    }
    return true;
}
