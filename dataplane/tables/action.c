#include "tables/action.h"

#include <knit/bytes.h>
#include <knit/ethernet.h>
#include <knit/util.h>

_Static_assert(ACTION_SLOTS <= 64, "an action set has one bit for each slot");

/* clang-format off */
const struct action_info action_infos[ACTION_TYPES] = {
    [ACTION_OUTPUT]       = {"output",       ARGUMENT_PORT,      SLOT_OUTPUT,       PARSE_NOTHING},
    [ACTION_COPY_TTL_OUT] = {"copy_ttl_out", ARGUMENT_NONE,      SLOT_COPY_TTL_OUT, PARSE_ALL},
    [ACTION_COPY_TTL_IN]  = {"copy_ttl_in",  ARGUMENT_NONE,      SLOT_COPY_TTL_IN,  PARSE_ALL},
    [ACTION_SET_MPLS_TTL] = {"set_mpls_ttl", ARGUMENT_TTL,       SLOT_SET_MPLS_TTL, PARSE_ALL},
    [ACTION_DEC_MPLS_TTL] = {"dec_mpls_ttl", ARGUMENT_NONE,      SLOT_DEC_MPLS_TTL, PARSE_ALL},
    [ACTION_PUSH_VLAN]    = {"push_vlan",    ARGUMENT_ETHERTYPE, SLOT_PUSH_VLAN,    PARSE_LINK},
    [ACTION_POP_VLAN]     = {"pop_vlan",     ARGUMENT_NONE,      SLOT_POP_VLAN,     PARSE_LINK},
    [ACTION_PUSH_MPLS]    = {"push_mpls",    ARGUMENT_ETHERTYPE, SLOT_PUSH_MPLS,    PARSE_ALL},
    [ACTION_POP_MPLS]     = {"pop_mpls",     ARGUMENT_ETHERTYPE, SLOT_POP_MPLS,     PARSE_ALL},
    [ACTION_SET_QUEUE]    = {"set_queue",    ARGUMENT_ID,        SLOT_SET_QUEUE,    PARSE_NOTHING},
    [ACTION_GROUP]        = {"group",        ARGUMENT_ID,        SLOT_GROUP,        PARSE_NOTHING},
    [ACTION_SET_NW_TTL]   = {"mod_nw_ttl",   ARGUMENT_TTL,       SLOT_SET_NW_TTL,   PARSE_ALL},
    [ACTION_DEC_NW_TTL]   = {"dec_ttl",      ARGUMENT_NONE,      SLOT_DEC_NW_TTL,   PARSE_ALL},
    [ACTION_SET_FIELD]    = {"set_field",    ARGUMENT_FIELD,     SLOT_SET_FIELD,    PARSE_NOTHING},
    [ACTION_PUSH_PBB]     = {"push_pbb",     ARGUMENT_ETHERTYPE, SLOT_PUSH_PBB,     PARSE_ALL},
    [ACTION_POP_PBB]      = {"pop_pbb",      ARGUMENT_NONE,      SLOT_POP_PBB,      PARSE_ALL},
};
/* clang-format on */

static bool may_be_loose(const struct action *action)
{
    enum field_id id = field_as_tcp(action->field);

    if (action->type != ACTION_SET_FIELD)
        return action->type == ACTION_SET_QUEUE && action->argument == 0;
    return id >= FIELD_ETH_DST && id <= FIELD_TCP_DST && id != FIELD_ETH_TYPE && id != FIELD_IP_PROTO;
}

enum openflow_error action_compile(struct action *action)
{
    uint32_t argument = action->argument;

    action->slot = action_infos[action->type].slot;
    if (action->is_loose && !may_be_loose(action))
        return REFUSED_ACTION_BAD_TYPE;
    switch (action->type) {
    case ACTION_OUTPUT:
        if (action->delivery.controller_id && argument != PORT_CONTROLLER)
            return REFUSED_ACTION_BAD_ARGUMENT;
        return argument == 0 || argument == PORT_ANY ? REFUSED_ACTION_BAD_PORT : ACCEPTED;
    case ACTION_PUSH_VLAN:
        return ethertype_is_vlan(argument) ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
    case ACTION_PUSH_MPLS:
        return ethertype_is_mpls(argument) ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
    case ACTION_PUSH_PBB:
        return argument == ETH_P_8021AH ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
    case ACTION_SET_QUEUE:
        return argument == QUEUE_ID_ALL ? REFUSED_ACTION_BAD_QUEUE : ACCEPTED;
    case ACTION_SET_FIELD:
        action->slot += action->field;
        return fields[action->field].flags & FIELD_WRITABLE ? ACCEPTED : REFUSED_ACTION_BAD_SET_TYPE;
    default:
        return ACCEPTED;
    }
}

void action_list_fit_ports(struct action_list list, const struct match *match)
{
    for (struct action *action = list.items; action < list.items + list.count; action++) {
        if (!action->is_loose || (action->field != FIELD_TCP_SRC && action->field != FIELD_TCP_DST))
            continue;
        for (unsigned id = action->field; id <= FIELD_SCTP_DST; id += 2) {
            if (field_is_allowed_by(&fields[id], match))
                action->field = id;
        }
        action_compile(action);
    }
}

static enum parse_depth action_depth(const struct action *action)
{
    if (action->type == ACTION_SET_FIELD)
        return field_parse_depth(&fields[action->field]);
    if (action->type == ACTION_OUTPUT && action->argument == PORT_NORMAL)
        return PARSE_LINK;
    return action_infos[action->type].depth;
}

enum parse_depth action_list_depth(struct action_list list)
{
    enum parse_depth depth = PARSE_NOTHING;

    for (unsigned i = 0; i < list.count; i++)
        depth = MAX(depth, action_depth(&list.items[i]));
    return depth;
}

bool action_list_outputs_to(struct action_list list, uint16_t port)
{
    for (unsigned i = 0; i < list.count; i++) {
        if (list.items[i].type == ACTION_OUTPUT && list.items[i].argument == port)
            return true;
    }
    return false;
}

/* Only what prerequisites look at is kept up to date. */
static void follow(const struct action *action, struct flow_key *known)
{
    switch (action->type) {
    case ACTION_PUSH_VLAN:
        known->vlan_tci = htobe16(KEY_VLAN_PRESENT);
        break;
    case ACTION_SET_FIELD:
        if (action->is_loose && fields[action->field].layer == LAYER_VLAN)
            known->vlan_tci = htobe16(KEY_VLAN_PRESENT);
        break;
    case ACTION_PUSH_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_POP_MPLS:
        known->eth_type = htobe16(action->argument);
        break;
    case ACTION_POP_PBB:
        known->eth_type = 0;
        break;
    default:
        break;
    }
}

enum openflow_error action_list_check_against(struct action_list list, struct match *match)
{
    for (unsigned i = 0; i < list.count; i++) {
        const struct action *action = &list.items[i];

        if (action->type == ACTION_SET_FIELD && !action->is_loose &&
            !field_is_allowed_by(&fields[action->field], match))
            return REFUSED_ACTION_MATCH_INCONSISTENT;
        follow(action, &match->value);
    }
    return ACCEPTED;
}

struct action_list action_set_flatten(const struct action_set *set, struct action *room)
{
    struct action_list list = {room, 0};
    uint64_t left = set->filled;

    if (left & UINT64_C(1) << SLOT_GROUP)
        left &= ~(UINT64_C(1) << SLOT_OUTPUT);
    for (; left; left &= left - 1)
        room[list.count++] = *set->slots[__builtin_ctzll(left)];
    return list;
}

struct action_list action_list_as_set(struct action_list list, struct action *room)
{
    struct action_set set = {0};

    action_set_write(&set, list);
    return action_set_flatten(&set, room);
}
