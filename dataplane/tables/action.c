#include "tables/action.h"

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

    [ACTION_COPY_FIELD]       = {"move",             ARGUMENT_OTHER, SLOT_SET_FIELD, PARSE_EXTENDED},
    [ACTION_METER]            = {"meter",            ARGUMENT_ID,    SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_SET_BITS]         = {"load",             ARGUMENT_OTHER, SLOT_SET_FIELD, PARSE_EXTENDED},
    [ACTION_RESUBMIT]         = {"resubmit",         ARGUMENT_OTHER, SLOT_RESUBMIT,  PARSE_EXTENDED},
    [ACTION_STACK_PUSH]       = {"push",             ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_STACK_POP]        = {"pop",              ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_OUTPUT_FIELD]     = {"output_reg",       ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_OUTPUT_TRUNCATED] = {"output_trunc",     ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_CLONE]            = {"clone",            ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_NOTE]             = {"note",             ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_EXIT]             = {"exit",             ARGUMENT_NONE,  SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_CONJUNCTION]      = {"conjunction",      ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_LEARN]            = {"learn",            ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_FIN_TIMEOUT]      = {"fin_timeout",      ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_MULTIPATH]        = {"multipath",        ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_BUNDLE]           = {"bundle",           ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_CHECK_PKT_LARGER] = {"check_pkt_larger", ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_DEC_TTL_IDS]      = {"dec_ttl",          ARGUMENT_OTHER, SLOT_DEC_NW_TTL, PARSE_EXTENDED},
    [ACTION_CONTROLLER]       = {"controller",       ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_UNROLL]           = {"unroll_xlate",     ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
    [ACTION_PART]             = {NULL,               ARGUMENT_OTHER, SLOT_NONE,      PARSE_EXTENDED},
};
/* clang-format on */

void action_list_fit_ports(struct action_list list, const struct match *match)
{
    for (struct action *action = list.items; action < list.items + list.count; action++) {
        if (!action->is_loose || (action->field != FIELD_TCP_SRC && action->field != FIELD_TCP_DST))
            continue;
        for (unsigned id = action->field; id <= FIELD_SCTP_DST; id += 2) {
            if (field_is_allowed_by(&fields[id], match))
                action->field = id;
        }
    }
}

static enum parse_depth action_depth(const struct action *action)
{
    if (action_is_extension(action))
        return PARSE_EXTENDED;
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
        if (action_output_port(&list.items[i]) == port)
            return true;
    }
    return false;
}

bool action_list_has(struct action_list list, enum action_type type)
{
    for (unsigned i = 0; i < list.count; i++) {
        if (list.items[i].type == type)
            return true;
    }
    return false;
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

static void append(struct action_list *list, const struct action *action)
{
    if (!action)
        return;
    memcpy(list->items + list->count, action, (1U + action->n_parts) * sizeof *action);
    list->count += 1 + action->n_parts;
}

static struct action_list order_with_extensions(const struct action_list *lists, unsigned n_lists,
                                                struct action *room)
{
    const struct action *last[SLOT_NONE + 1] = {0};
    struct action_list set = {room, 0};

    for (unsigned i = 0; i < n_lists; i++) {
        ACTIONS_FOREACH (action, lists[i])
            last[action_infos[action->type].slot] = action;
    }
    for (unsigned slot = 0; slot < SLOT_SET_FIELD; slot++)
        append(&set, last[slot]);
    for (unsigned i = 0; i < n_lists; i++) {
        ACTIONS_FOREACH (action, lists[i])
            append(&set, action_infos[action->type].slot == SLOT_SET_FIELD ? action : NULL);
    }
    append(&set, last[SLOT_SET_QUEUE]);
    append(&set, last[last[SLOT_GROUP] ? SLOT_GROUP : last[SLOT_OUTPUT] ? SLOT_OUTPUT : SLOT_RESUBMIT]);
    return set;
}

struct action_list action_lists_as_set(const struct action_list *lists, unsigned n_lists, struct action *room)
{
    struct action_set set;

    set.filled = 0;
    for (unsigned i = 0; i < n_lists; i++) {
        if (action_list_depth(lists[i]) == PARSE_EXTENDED)
            return order_with_extensions(lists, n_lists, room);
        action_set_write(&set, lists[i]);
    }
    return action_set_flatten(&set, room);
}
