#include "pipeline/rewrite.h"

#include "pipeline/frame.h"
#include "pipeline/set_field.h"
#include "pipeline/tags.h"

/* A header with a TTL. `type` is 0 if there is none. */
struct ttl_header {
    uint16_t type;
    uint8_t *start;
};

static uint8_t *ttl_of(struct ttl_header header)
{
    if (ethertype_is_mpls(header.type))
        return header.start + MPLS_TTL_OFFSET;
    return header.start + (header.type == ETH_P_IP ? IPV4_TTL_OFFSET : IPV6_HOP_LIMIT_OFFSET);
}

static void set_ttl(struct ttl_header header, uint8_t ttl)
{
    if (header.type == ETH_P_IP)
        checksum_adjust(header.start + IPV4_CHECKSUM_OFFSET,
                        checksum_subtract(htobe16(ttl << 8), htobe16(*ttl_of(header) << 8)));
    *ttl_of(header) = ttl;
}

/* What follows the outermost MPLS entry. Nothing names the payload of the last, so its version tells. */
static struct ttl_header under_mpls(const struct packet *packet)
{
    uint8_t *next = packet_network(packet) + MPLS_ENTRY_SIZE;
    unsigned available = packet->mbuf->data_len - packet->network - MPLS_ENTRY_SIZE;
    struct ttl_header header = {0, next};

    if (!(load_be32(packet_network(packet)) & MPLS_BOTTOM))
        header.type = available >= MPLS_ENTRY_SIZE ? ETH_P_MPLS_UC : 0;
    else if (available >= IPV4_MIN_SIZE && ip_version(next) == 4)
        header.type = ETH_P_IP;
    else if (available >= IPV6_SIZE && ip_version(next) == 6)
        header.type = ETH_P_IPV6;
    return header;
}

static enum drop change_ttl(struct packet *packet, const struct action *action)
{
    struct ttl_header outer = {packet_network_type(packet), packet_network(packet)};
    struct ttl_header inner;

    if (!(action->type == ACTION_SET_NW_TTL ? ethertype_is_ip(outer.type) : ethertype_is_mpls(outer.type)))
        return DROP_NONE;
    switch (action->type) {
    case ACTION_COPY_TTL_IN:
        inner = under_mpls(packet);
        if (inner.type)
            set_ttl(inner, *ttl_of(outer));
        break;
    case ACTION_COPY_TTL_OUT:
        inner = under_mpls(packet);
        if (inner.type)
            set_ttl(outer, *ttl_of(inner));
        break;
    default:
        set_ttl(outer, action->argument);
    }
    return DROP_NONE;
}

static enum drop set_field_loosely(struct packet *packet, const struct action *action)
{
    enum field_id id = action->field;

    if (fields[id].layer == LAYER_VLAN && !packet->key.vlan_tci && tags_push_vlan(packet, ETH_P_8021Q))
        return DROP_NO_HEADROOM;
    set_field(packet, set_field_fit_port(&packet->key, id), action->value);
    return DROP_NONE;
}

enum drop rewrite(struct packet *packet, const struct action *action)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
        if (action->is_loose)
            return set_field_loosely(packet, action);
        set_field(packet, action->field, action->value);
        return DROP_NONE;
    case ACTION_DEC_NW_TTL:
        return rewrite_decrement_ttl(packet);
    case ACTION_DEC_MPLS_TTL:
        return tags_decrement_mpls_ttl(packet);
    case ACTION_POP_VLAN:
        tags_pop_vlan(packet);
        return DROP_NONE;
    case ACTION_PUSH_VLAN:
        return tags_push_vlan(packet, action->argument);
    case ACTION_PUSH_MPLS:
        return tags_push_mpls(packet, action->argument);
    case ACTION_PUSH_PBB:
        return tags_push_pbb(packet);
    case ACTION_POP_MPLS:
        tags_pop_mpls(packet, action->argument);
        return DROP_NONE;
    case ACTION_POP_PBB:
        tags_pop_pbb(packet);
        return DROP_NONE;
    case ACTION_SET_QUEUE:
        frame_set_queue(packet->mbuf, action->argument);
        return DROP_NONE;
    default:
        return change_ttl(packet, action);
    }
}
