#include "openflow/codec/known_headers.h"

static void forget_tag(struct known_headers *known)
{
    known->match.value.vlan_tci = known->match.mask.vlan_tci = 0;
}

static void learn_tag(struct known_headers *known)
{
    known->match.value.vlan_tci = known->match.mask.vlan_tci = htobe16(KEY_VLAN_PRESENT);
}

/* FIELD_COUNT if it writes none. */
static enum field_id written_field(const struct action *action)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
    case ACTION_SET_BITS:
        return action->field;
    case ACTION_COPY_FIELD:
    case ACTION_STACK_POP:
    case ACTION_CHECK_PKT_LARGER:
        return action->move.destination.field;
    case ACTION_MULTIPATH:
    case ACTION_BUNDLE:
        return action->choice.destination.field;
    default:
        return FIELD_COUNT;
    }
}

static bool changes_protocol(const struct action *action)
{
    return written_field(action) == FIELD_ETH_TYPE || written_field(action) == FIELD_IP_PROTO ||
           action->type == ACTION_PUSH_MPLS || action->type == ACTION_POP_MPLS ||
           action->type == ACTION_PUSH_PBB || action->type == ACTION_POP_PBB;
}

void known_headers_enter_set(struct known_headers *known, struct action_list set)
{
    known->is_set = true;
    forget_tag(known); /* other tables may push or pop one before the set runs */
    for (unsigned i = 0; i < set.count; i++) {
        if (changes_protocol(&set.items[i]))
            known->match.value.eth_type = 0;
    }
}

void known_headers_follow(struct known_headers *known, const struct action *action)
{
    bool sets_tag = action->type == ACTION_SET_FIELD && fields[action->field].layer == LAYER_VLAN;

    if (changes_protocol(action)) {
        known->match.value.eth_type =
            action->type == ACTION_POP_MPLS && !known->is_set ? htobe16(action->argument) : 0;
        known->match.value.ip_proto = 0;
        forget_tag(known);
    } else if (action->type == ACTION_PUSH_VLAN ||
               (sets_tag && action->is_loose && known_headers_are_untagged(known))) {
        learn_tag(known);
    } else if ((action->type == ACTION_POP_VLAN && !known_headers_are_untagged(known)) ||
               action->type == ACTION_RESUBMIT || written_field(action) == FIELD_VLAN_TCI) {
        forget_tag(known); /* after a pop, there may be another behind it */
    }
}
