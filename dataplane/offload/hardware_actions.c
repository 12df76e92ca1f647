#include "offload/hardware_actions.h"

#include <netinet/in.h>

#define RETURN_IF_BLOCKED(expression)              \
    do {                                           \
        struct skip_reason reason_ = (expression); \
        if (reason_.kind)                          \
            return reason_;                        \
    } while (0)

#define IN_EDIT(member) offsetof(struct edit, member)

/* clang-format off */
static const struct {
    uint32_t change;
    uint8_t needs;
    uint8_t offset; /* of a field that has whole bytes to itself */
} settable[FIELD_COUNT] = {
    [FIELD_ETH_DST]  = {EDIT_ETH_DST,  0,               IN_EDIT(eth_dst)},
    [FIELD_ETH_SRC]  = {EDIT_ETH_SRC,  0,               IN_EDIT(eth_src)},
    [FIELD_VLAN_VID] = {EDIT_VLAN_VID},
    [FIELD_VLAN_PCP] = {EDIT_VLAN_PCP},
    [FIELD_IP_DSCP]  = {EDIT_DSCP,     EDIT_NEEDS_IP},
    [FIELD_IP_ECN]   = {EDIT_ECN,      EDIT_NEEDS_IP},
    [FIELD_IPV4_SRC] = {EDIT_IPV4_SRC, EDIT_NEEDS_IPV4, IN_EDIT(source)},
    [FIELD_IPV4_DST] = {EDIT_IPV4_DST, EDIT_NEEDS_IPV4, IN_EDIT(destination)},
    [FIELD_IPV6_SRC] = {EDIT_IPV6_SRC, EDIT_NEEDS_IPV6, IN_EDIT(source)},
    [FIELD_IPV6_DST] = {EDIT_IPV6_DST, EDIT_NEEDS_IPV6, IN_EDIT(destination)},
    [FIELD_TCP_SRC]  = {EDIT_PORT_SRC, EDIT_NEEDS_TCP,  IN_EDIT(ports[0])},
    [FIELD_TCP_DST]  = {EDIT_PORT_DST, EDIT_NEEDS_TCP,  IN_EDIT(ports[1])},
    [FIELD_UDP_SRC]  = {EDIT_PORT_SRC, EDIT_NEEDS_UDP,  IN_EDIT(ports[0])},
    [FIELD_UDP_DST]  = {EDIT_PORT_DST, EDIT_NEEDS_UDP,  IN_EDIT(ports[1])},
};
/* clang-format on */

/* An edit in the making. */
struct draft {
    const struct offload_context *context;
    unsigned allowed;
    struct edit *edit;
    const struct group *group;
};

enum field_id hardware_actions_widen_match(const struct backend *backend, struct match *match)
{
    enum field_id left_out = FIELD_COUNT;
    struct match wider = {0};

    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        uint8_t value[FIELD_MAX_SIZE];
        uint8_t mask[FIELD_MAX_SIZE];

        if (!field_get_from_match(&fields[id], match, value, mask))
            continue;
        if (backend->ops->can_match(id, match))
            field_add_to_match(&fields[id], &wider, value, mask);
        else
            left_out = MIN(left_out, id);
    }
    if (left_out != FIELD_COUNT)
        *match = wider;
    return left_out;
}

struct skip_reason hardware_actions_check_match(const struct backend *backend,
                                                const struct offload_context *context,
                                                const struct entry *entry)
{
    struct match match;
    uint16_t in_port;

    if (entry->table != 0 && !backend->abilities.gives_back)
        return (struct skip_reason){SKIP_TABLES};
    if (entry->top->unmatched_field != FIELD_COUNT)
        return (struct skip_reason){SKIP_FIELD, entry->top->unmatched_field};
    entry_get_match(entry, &match);
    in_port = be16toh(match.value.in_port);
    if (match.mask.in_port && !offload_port_receives(context->by_number[in_port]))
        return (struct skip_reason){SKIP_IN_PORT, in_port};
    return (struct skip_reason){context->n_receiving > 0 ? SKIP_NONE : SKIP_NO_PORT};
}

/* `too_late_after` are the changes that an edit would make after this one. */
static struct skip_reason add_change(struct draft *draft, const struct action *action, unsigned change,
                                     unsigned too_late_after)
{
    if (change & ~draft->allowed || !change) {
        return action->type == ACTION_SET_FIELD ? (struct skip_reason){SKIP_SET_FIELD, action->field}
                                                : (struct skip_reason){SKIP_ACTION, action->type};
    }
    if (draft->edit->changes & too_late_after)
        return (struct skip_reason){SKIP_ORDER};
    draft->edit->changes |= change;
    return NO_SKIP_REASON;
}

static struct skip_reason add_set_field(struct draft *draft, const struct action *action)
{
    const unsigned change = settable[action->field].change;
    const uint16_t reserved_port = draft->context->reserved.udp_port;
    struct edit *edit = draft->edit;

    if (change & EDITS_OF_TCI && action->is_loose && !(edit->changes & (EDIT_PUSH_VLAN | EDIT_ENSURE_VLAN)))
        RETURN_IF_BLOCKED(add_change(draft, action, EDIT_ENSURE_VLAN, EDITS_OF_TCI));
    RETURN_IF_BLOCKED(add_change(draft, action, change, 0));
    edit->needs |= settable[action->field].needs;
    if (change & EDITS_OF_TCI) {
        uint16_t mask = change == EDIT_VLAN_VID ? EDIT_VID_MASK : EDIT_PCP_MASK;

        edit->tci ^= (edit->tci ^ load_be16(action->value)) & mask;
    } else if (change & (EDIT_DSCP | EDIT_ECN)) {
        edit->tos ^= (edit->tos ^ action->value[0]) & (change == EDIT_DSCP ? EDIT_DSCP_MASK : EDIT_ECN_MASK);
    } else {
        memcpy((uint8_t *)edit + settable[action->field].offset, action->value, fields[action->field].size);
    }
    if (action->field == FIELD_UDP_DST && reserved_port && load_be16(action->value) == reserved_port)
        return (struct skip_reason){SKIP_AGENTS};
    return NO_SKIP_REASON;
}

static struct skip_reason add_output(struct edit *edit, uint16_t port)
{
    if (port == PORT_CONTROLLER)
        return (struct skip_reason){SKIP_CONTROLLER};
    if (port != PORT_IN_PORT && !port_number_is_physical(port))
        return (struct skip_reason){SKIP_RESERVED_PORT};
    edit->exit = port == PORT_IN_PORT ? EDIT_EXIT_IN_PORT : EDIT_EXIT_PORT;
    edit->target = port;
    return NO_SKIP_REASON;
}

static struct skip_reason add_action(struct draft *draft, const struct action *action)
{
    struct edit *edit = draft->edit;

    switch (action->type) {
    case ACTION_OUTPUT:
        return add_output(edit, action->argument);
    case ACTION_GROUP:
        edit->exit = EDIT_EXIT_GROUP;
        draft->group = action->group;
        return NO_SKIP_REASON;
    case ACTION_SET_FIELD:
        return add_set_field(draft, action);
    case ACTION_POP_VLAN:
        return add_change(draft, action, EDIT_POP_VLAN, EDITS_OF_TAGS);
    case ACTION_PUSH_VLAN:
        edit->tag_type = action->argument;
        return add_change(draft, action, EDIT_PUSH_VLAN, EDITS_OF_TAGS & ~EDIT_POP_VLAN);
    case ACTION_DEC_NW_TTL:
        edit->needs |= EDIT_NEEDS_IP;
        return add_change(draft, action, EDIT_DEC_TTL, EDIT_DEC_TTL | EDIT_TTL);
    case ACTION_SET_NW_TTL:
        edit->needs |= EDIT_NEEDS_IP;
        edit->ttl = action->argument;
        return add_change(draft, action, EDIT_TTL, 0);
    default:
        return add_change(draft, action, 0, 0);
    }
}

static struct skip_reason add_actions(struct draft *draft, struct action_list list)
{
    for (unsigned i = 0; i < list.count; i++) {
        const bool has_left = draft->edit->exit != EDIT_EXIT_NONE;

        RETURN_IF_BLOCKED(add_action(draft, &list.items[i]));
        if (has_left)
            return (struct skip_reason){SKIP_COPIES};
    }
    return NO_SKIP_REASON;
}

/* A device that cannot give packets back follows liveness only in buckets. */
static struct skip_reason check_exit(const struct backend *backend, const struct offload_context *context,
                                     const struct edit *edit, bool is_in_bucket)
{
    const bool needs_live_port = !backend->abilities.gives_back && !is_in_bucket;
    const struct offload_port *port;

    if (edit->exit == EDIT_EXIT_PORT) {
        port = context->by_number[edit->target];
        if (!offload_port_sends(port) || (needs_live_port && !port->is_live))
            return (struct skip_reason){SKIP_OUT_PORT, edit->target};
    } else if (edit->exit == EDIT_EXIT_IN_PORT && needs_live_port) {
        TAILQ_FOREACH (port, &context->ports, siblings) {
            if (offload_port_receives(port) && offload_port_sends(port) && !port->is_live)
                return (struct skip_reason){SKIP_OUT_PORT, port->port->port.number};
        }
    }
    return NO_SKIP_REASON;
}

static struct skip_reason add_group(const struct backend *backend, const struct offload_context *context,
                                    const struct group *group, struct hardware_actions *hw_actions)
{
    const struct skip_reason unfit = {SKIP_GROUP, group->id};
    const struct group_body *body = group->latest;
    struct skip_reason port_skip_reason = NO_SKIP_REASON;
    bool can_use_one = false;

    hw_actions->examined = group;
    if ((body->type != GROUP_FAST_FAILOVER && body->type != GROUP_INDIRECT) ||
        body->n_buckets > EDIT_MAX_BUCKETS)
        return unfit;
    hw_actions->group = body;
    for (unsigned i = 0; i < body->n_buckets; i++) {
        const struct bucket *bucket = &body->buckets[i];
        struct draft draft = {context, backend->abilities.bucket_edits, &hw_actions->buckets[i].edit};
        const struct offload_port *watched = context->by_number[bucket->watched_port];
        struct skip_reason skip_reason;

        /* A device cannot keep a drained port as a last resort. */
        if (watched && watched->is_drained)
            return unfit;
        hw_actions->buckets[i] =
            (struct edit_bucket){.watched_port = bucket->watched_port == PORT_ANY ? 0 : bucket->watched_port};
        if (bucket->watched_group || add_actions(&draft, bucket->set.actions).kind || draft.group)
            return unfit;
        skip_reason = check_exit(backend, context, draft.edit, true);
        can_use_one |= !skip_reason.kind;
        port_skip_reason = port_skip_reason.kind ? port_skip_reason : skip_reason;
    }
    return can_use_one && backend->abilities.gives_back ? NO_SKIP_REASON : port_skip_reason;
}

static unsigned promised_headers(const struct entry *entry)
{
    struct match match;

    entry_get_match(entry, &match);
    return (field_is_allowed_by(&fields[FIELD_IP_DSCP], &match) ? EDIT_NEEDS_IP : 0) |
           (field_is_allowed_by(&fields[FIELD_IPV4_SRC], &match) ? EDIT_NEEDS_IPV4 : 0) |
           (field_is_allowed_by(&fields[FIELD_IPV6_SRC], &match) ? EDIT_NEEDS_IPV6 : 0) |
           (field_is_allowed_by(&fields[FIELD_TCP_SRC], &match) ? EDIT_NEEDS_TCP : 0) |
           (field_is_allowed_by(&fields[FIELD_UDP_SRC], &match) ? EDIT_NEEDS_UDP : 0);
}

struct skip_reason hardware_actions_make(const struct backend *backend, const struct offload_context *context,
                                         const struct entry *entry, struct hardware_actions *hw_actions)
{
    const struct program *program = flow_program(entry->top->flow);
    const struct instructions *instructions = &program->instructions;
    const bool gives_back = backend->abilities.gives_back;
    struct draft draft = {context, backend->abilities.edits, &hw_actions->apply};

    memset(hw_actions, 0, offsetof(struct hardware_actions, buckets));
    hw_actions->effects = instructions->effects;
    hw_actions->next_table = instructions->next_table;
    hw_actions->metadata = instructions->metadata;
    hw_actions->metadata_mask = instructions->metadata_mask;
    if (hw_actions->effects & EFFECT_METER)
        return (struct skip_reason){SKIP_METER};
    if (hw_actions->effects & EFFECT_GOTO && !gives_back)
        return (struct skip_reason){SKIP_TABLES};
    RETURN_IF_BLOCKED(add_actions(&draft, instructions->apply));
    if (hw_actions->apply.exit && (hw_actions->effects & EFFECT_GOTO || program->set.actions.count > 0))
        return (struct skip_reason){SKIP_COPIES};
    /* With one table, the action set holds just what this flow writes. */
    draft.edit = gives_back ? &hw_actions->write : &hw_actions->apply;
    RETURN_IF_BLOCKED(add_actions(&draft, program->set.actions));
    if (!gives_back && hw_actions->apply.needs & ~promised_headers(entry))
        return (struct skip_reason){SKIP_HEADER};
    if (draft.group)
        return add_group(backend, context, draft.group, hw_actions);
    return check_exit(backend, context, hw_actions->apply.exit ? &hw_actions->apply : &hw_actions->write,
                      false);
}
