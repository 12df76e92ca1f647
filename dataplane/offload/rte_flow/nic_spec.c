#include "offload/rte_flow/nic_spec.h"

#include <knit/bytes.h>
#include <knit/ethernet.h>

#define FRAGMENT_BITS (RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK)
#define EXPIRING_TTL_MASK 0xfe /* with a value of 0: the TTLs 0 and 1 */
#define PCP_SHIFT 13

/* NICs disagree about what follows IPv6's extension headers, so nothing behind its addresses is matched. */
bool nic_spec_can_match(enum field_id field, const struct match *match)
{
    const uint16_t type = be16toh(match->value.eth_type);

    switch (field) {
    case FIELD_IN_PORT:
    case FIELD_IN_PHY_PORT:
    case FIELD_ETH_DST:
    case FIELD_ETH_SRC:
    case FIELD_VLAN_VID:
    case FIELD_VLAN_PCP:
    case FIELD_IP_DSCP:
    case FIELD_IP_ECN:
    case FIELD_IPV4_SRC:
    case FIELD_IPV4_DST:
    case FIELD_IPV6_SRC:
    case FIELD_IPV6_DST:
        return true;
    case FIELD_ETH_TYPE:
        return type >= ETH_P_802_3_MIN && !ethertype_is_vlan(type);
    case FIELD_IP_PROTO:
    case FIELD_TCP_SRC:
    case FIELD_TCP_DST:
    case FIELD_UDP_SRC:
    case FIELD_UDP_DST:
        return type == ETH_P_IP;
    default:
        return false;
    }
}

bool nic_spec_match_allows(const struct match *match, unsigned n_tags)
{
    const uint16_t present = htobe16(KEY_VLAN_PRESENT);

    return n_tags ? !(match->mask.vlan_tci & present & ~match->value.vlan_tci) : match->value.vlan_tci == 0;
}

bool nic_spec_match_is_exact(const struct match *match)
{
    for (const struct field *field = fields; field < fields + FIELD_COUNT; field++) {
        uint8_t value[FIELD_MAX_SIZE];
        uint8_t mask[FIELD_MAX_SIZE];

        if (field_get_from_match(field, match, value, mask) && !field_mask_is_full(field, mask))
            return false;
    }
    return (match->mask.ip_tos == 0 || match->mask.ip_tos == UINT8_MAX) && nic_spec_match_allows(match, 0);
}

static void add_item(struct nic_spec *spec, enum rte_flow_item_type type, const void *value, const void *mask)
{
    spec->pattern[spec->n_items++] = (struct rte_flow_item){.type = type, .spec = value, .mask = mask};
}

#define ADD_ITEM(spec, type, header) \
    add_item(spec, RTE_FLOW_ITEM_TYPE_##type, &(spec)->value.header, &(spec)->mask.header)

/* What is left of the lists is zeros, which ends them. */
void nic_spec_start(struct nic_spec *spec, const struct nic_port *port, uint32_t group, uint32_t priority)
{
    memset(spec, 0, sizeof *spec);
    spec->port = port;
    spec->attributes = (struct rte_flow_attr){
        .group = group, .priority = priority, .ingress = !port->transfers, .transfer = port->transfers};
    spec->value.port.port_id = port->id;
    spec->mask.port.port_id = UINT16_MAX;
    if (port->transfers)
        ADD_ITEM(spec, REPRESENTED_PORT, port);
}

/* For a match's value and its mask alike. */
static void fill_headers(struct nic_headers *headers, const struct flow_key *key, unsigned n_tags)
{
    memcpy(&headers->eth.hdr.dst_addr, key->eth_dst, ETH_ALEN);
    memcpy(&headers->eth.hdr.src_addr, key->eth_src, ETH_ALEN);
    headers->eth.hdr.ether_type = n_tags ? 0 : key->eth_type;
    headers->vlan.hdr.eth_proto = key->eth_type;
    headers->vlan.hdr.vlan_tci = key->vlan_tci & ~htobe16(KEY_VLAN_PRESENT);
    headers->ipv4.hdr.type_of_service = key->ip_tos;
    headers->ipv4.hdr.next_proto_id = key->ip_proto;
    headers->ipv4.hdr.src_addr = key->ipv4_src;
    headers->ipv4.hdr.dst_addr = key->ipv4_dst;
    headers->ipv6.hdr.vtc_flow = htobe32((uint32_t)key->ip_tos << RTE_IPV6_HDR_TC_SHIFT);
    memcpy(&headers->ipv6.hdr.src_addr, key->ipv6_src, sizeof key->ipv6_src);
    memcpy(&headers->ipv6.hdr.dst_addr, key->ipv6_dst, sizeof key->ipv6_dst);
    headers->tcp.hdr.src_port = headers->udp.hdr.src_port = htobe16(load_be16(key->transport));
    headers->tcp.hdr.dst_port = headers->udp.hdr.dst_port = htobe16(load_be16(key->transport + 2));
}

void nic_spec_match(struct nic_spec *spec, const struct match *match, unsigned n_tags, unsigned needs)
{
    fill_headers(&spec->value, &match->value, n_tags);
    fill_headers(&spec->mask, &match->mask, n_tags);
    spec->value.eth.has_vlan = n_tags > 0;
    spec->value.vlan.has_more_vlan = n_tags > 1;
    spec->mask.eth.has_vlan = !spec->port->is_exact;
    spec->mask.vlan.has_more_vlan = n_tags > 1 || !nic_driver_has(spec->port->driver, NIC_READS_TAGS_LOOSELY);
    ADD_ITEM(spec, ETH, eth);
    if (n_tags)
        ADD_ITEM(spec, VLAN, vlan);
    if (!match->mask.headers && !needs)
        return;
    /* A flow director refuses a mask on what the next item already says. */
    if (spec->port->is_exact)
        spec->value.eth.hdr.ether_type = spec->mask.eth.hdr.ether_type = 0;
    if (match->value.eth_type == htobe16(ETH_P_IP))
        ADD_ITEM(spec, IPV4, ipv4);
    else
        ADD_ITEM(spec, IPV6, ipv6);
    if (!(match->mask.headers & KEY_HAS_TRANSPORT) && !(needs & (EDIT_NEEDS_TCP | EDIT_NEEDS_UDP)))
        return;
    if (spec->port->is_exact)
        spec->value.ipv4.hdr.next_proto_id = spec->mask.ipv4.hdr.next_proto_id = 0;
    if (match->value.ip_proto == IPPROTO_TCP)
        ADD_ITEM(spec, TCP, tcp);
    else
        ADD_ITEM(spec, UDP, udp);
}

void nic_spec_match_fragments(struct nic_spec *spec)
{
    spec->value.ipv4.hdr.fragment_offset = htobe16(1);
    spec->last_ipv4.hdr.fragment_offset = spec->mask.ipv4.hdr.fragment_offset = htobe16(FRAGMENT_BITS);
    spec->pattern[spec->n_items - 1].last = &spec->last_ipv4;
}

void nic_spec_match_expiring(struct nic_spec *spec)
{
    spec->mask.ipv4.hdr.fragment_offset = htobe16(FRAGMENT_BITS);
    spec->mask.ipv4.hdr.time_to_live = spec->mask.ipv6.hdr.hop_limits = EXPIRING_TTL_MASK;
}

static unsigned tags_after_pop(const struct edit *edit, unsigned n_tags)
{
    return n_tags - (edit->changes & EDIT_POP_VLAN && n_tags > 0);
}

static bool pushes(const struct edit *edit, unsigned n_tags)
{
    return edit->changes & EDIT_PUSH_VLAN ||
           (edit->changes & EDIT_ENSURE_VLAN && tags_after_pop(edit, n_tags) == 0);
}

/* Not every NIC copies a new tag's fields from the one below. */
int nic_spec_tags_after(const struct edit *edit, unsigned n_tags)
{
    const unsigned kept = tags_after_pop(edit, n_tags);

    if (!pushes(edit, n_tags))
        return (int)kept;
    return kept == 0 || (kept == 1 && (edit->changes & EDITS_OF_TCI) == EDITS_OF_TCI) ? (int)kept + 1 : -1;
}

static union nic_argument *add_action(struct nic_spec *spec, enum rte_flow_action_type type)
{
    union nic_argument *argument = &spec->arguments[spec->n_actions];

    spec->actions[spec->n_actions++] = (struct rte_flow_action){type, argument};
    return argument;
}

static void add_plain_action(struct nic_spec *spec, enum rte_flow_action_type type)
{
    spec->actions[spec->n_actions++].type = type;
}

#define ADD_ACTION(spec, type) add_action(spec, RTE_FLOW_ACTION_TYPE_##type)

void nic_spec_count(struct nic_spec *spec, uint32_t id)
{
    spec->counts = true;
    ADD_ACTION(spec, COUNT)->count.id = id;
}

static void edit_tags(struct nic_spec *spec, const struct edit *edit, unsigned n_tags)
{
    unsigned changes = tags_after_pop(edit, n_tags) > 0 ? edit->changes : 0;

    if (tags_after_pop(edit, n_tags) < n_tags)
        add_plain_action(spec, RTE_FLOW_ACTION_TYPE_OF_POP_VLAN);
    if (pushes(edit, n_tags)) {
        ADD_ACTION(spec, OF_PUSH_VLAN)->push.ethertype =
            htobe16(edit->changes & EDIT_PUSH_VLAN ? edit->tag_type : ETH_P_8021Q);
        changes = EDITS_OF_TCI;
    }
    if (changes & EDIT_VLAN_VID)
        ADD_ACTION(spec, OF_SET_VLAN_VID)->vid.vlan_vid = htobe16(edit->tci & EDIT_VID_MASK);
    if (changes & EDIT_VLAN_PCP)
        ADD_ACTION(spec, OF_SET_VLAN_PCP)->pcp.vlan_pcp = edit->tci >> PCP_SHIFT;
}

/* Tags change last, so that the other actions find the headers where the pattern has them. */
void nic_spec_edit(struct nic_spec *spec, const struct edit *edit, unsigned n_tags)
{
    const bool is_ipv4 = spec->value.vlan.hdr.eth_proto == htobe16(ETH_P_IP);
    const unsigned changes = edit->changes;

    if (changes & EDIT_ETH_DST)
        memcpy(ADD_ACTION(spec, SET_MAC_DST)->mac.mac_addr, edit->eth_dst, ETH_ALEN);
    if (changes & EDIT_ETH_SRC)
        memcpy(ADD_ACTION(spec, SET_MAC_SRC)->mac.mac_addr, edit->eth_src, ETH_ALEN);
    if (changes & EDIT_TTL)
        ADD_ACTION(spec, SET_TTL)->ttl.ttl_value = edit->ttl;
    else if (changes & EDIT_DEC_TTL)
        add_plain_action(spec, RTE_FLOW_ACTION_TYPE_DEC_TTL);
    if (changes & EDIT_DSCP)
        (is_ipv4 ? ADD_ACTION(spec, SET_IPV4_DSCP) : ADD_ACTION(spec, SET_IPV6_DSCP))->dscp.dscp =
            edit->tos >> DSCP_SHIFT;
    if (changes & EDIT_IPV4_SRC)
        ADD_ACTION(spec, SET_IPV4_SRC)->address.ipv4_addr = edit->source[0];
    if (changes & EDIT_IPV4_DST)
        ADD_ACTION(spec, SET_IPV4_DST)->address.ipv4_addr = edit->destination[0];
    if (changes & EDIT_PORT_SRC)
        ADD_ACTION(spec, SET_TP_SRC)->transport.port = edit->ports[0];
    if (changes & EDIT_PORT_DST)
        ADD_ACTION(spec, SET_TP_DST)->transport.port = edit->ports[1];
    edit_tags(spec, edit, n_tags);
}

void nic_spec_mark(struct nic_spec *spec, uint32_t mark)
{
    ADD_ACTION(spec, MARK)->mark.id = mark;
}

void nic_spec_deliver(struct nic_spec *spec)
{
    const struct nic_port *port = spec->port;

    if (port->delivery == NIC_BY_DEFAULT)
        return;
    if (port->delivery == NIC_TO_REPRESENTOR) {
        ADD_ACTION(spec, PORT_REPRESENTOR)->port.port_id = port->id;
    } else if (port->delivery == NIC_TO_EMPTY_GROUP) {
        nic_spec_jump(spec, NIC_EMPTY_GROUP);
    } else if (port->n_queues == 1) {
        ADD_ACTION(spec, QUEUE)->queue.index = 0;
    } else {
        for (unsigned i = 0; i < port->n_queues; i++)
            spec->queues[i] = i;
        ADD_ACTION(spec, RSS)->rss = (struct rte_flow_action_rss){
            .types = port->hashed, .queue_num = port->n_queues, .queue = spec->queues};
    }
}

void nic_spec_send(struct nic_spec *spec, const struct nic_port *port)
{
    ADD_ACTION(spec, REPRESENTED_PORT)->port.port_id = port->id;
}

void nic_spec_jump(struct nic_spec *spec, uint32_t group)
{
    ADD_ACTION(spec, JUMP)->jump.group = group;
}

void nic_spec_drop(struct nic_spec *spec)
{
    add_plain_action(spec, RTE_FLOW_ACTION_TYPE_DROP);
}
