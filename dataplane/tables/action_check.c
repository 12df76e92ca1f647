#include "tables/action_check.h"

#include <knit/ethernet.h>
#include <knit/openflow.h>
#include <knit/util.h>

#include "tables/learned_flow.h"

#define LAST_CONTROLLER_REASON 5 /* OFPR_PACKET_OUT */
#define PORT_BITS 16

static bool may_be_loose(const struct action *action)
{
    enum field_id id = field_as_tcp(action->field);

    if (action->type != ACTION_SET_FIELD)
        return action->type == ACTION_SET_QUEUE && action->argument == 0;
    return id >= FIELD_ETH_DST && id <= FIELD_TCP_DST && id != FIELD_ETH_TYPE && id != FIELD_IP_PROTO;
}

static enum openflow_error require(bool condition)
{
    return condition ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
}

static enum openflow_error check_source(struct subfield source)
{
    return subfield_is_valid(source) ? ACCEPTED : REFUSED_ACTION_BAD_SET_LENGTH;
}

static enum openflow_error check_destination(struct subfield destination)
{
    RETURN_IF_REFUSED(check_source(destination));
    return fields[destination.field].flags & FIELD_WRITABLE ? ACCEPTED : REFUSED_ACTION_BAD_SET_ARGUMENT;
}

static enum openflow_error check_set_bits(const struct action *action)
{
    uint128_t mask;

    RETURN_IF_REFUSED(require(action->n_parts == 1 && action->field < FIELD_COUNT));
    RETURN_IF_REFUSED(check_destination(subfield_whole(action->field)));
    mask = load_be128(action[1].value);
    return load_be128(action->value) & ~mask || mask & ~subfield_ones(subfield_width(action->field))
               ? REFUSED_ACTION_BAD_SET_ARGUMENT
               : ACCEPTED;
}

static enum openflow_error check_learn_spec(const struct learn_spec *spec, uint128_t immediate)
{
    RETURN_IF_REFUSED(require(spec->target < LEARN_TARGETS));
    if (spec->is_immediate)
        RETURN_IF_REFUSED(
            require(spec->target != LEARN_OUTPUT && !(immediate & ~subfield_ones(spec->source.n_bits))));
    else
        RETURN_IF_REFUSED(check_source(spec->source));
    if (spec->target == LEARN_OUTPUT)
        return ACCEPTED;
    RETURN_IF_REFUSED((spec->target == LEARN_LOAD ? check_destination : check_source)(spec->destination));
    /* No flow can match on some bits of a field that takes no mask. */
    if (spec->target == LEARN_MATCH && !(fields[spec->destination.field].flags & FIELD_MASKABLE))
        RETURN_IF_REFUSED(require(spec->destination.n_bits == subfield_width(spec->destination.field)));
    return require(spec->source.n_bits == spec->destination.n_bits);
}

static enum openflow_error check_learn(const struct action *action)
{
    RETURN_IF_REFUSED(require(action->n_parts % 2 == 1 && !(action->learn.flags & ~LEARN_FLAGS)));
    if (action->n_parts / 2 > LEARN_MAX_SPECS)
        return REFUSED_ACTION_TOO_MANY;
    if (action->learn.table >= N_TABLES)
        return REFUSED_ACTION_BAD_ARGUMENT;
    if (action->learn.flags & LEARN_WRITE_RESULT) {
        RETURN_IF_REFUSED(check_destination(action[1].learn_more.result));
        RETURN_IF_REFUSED(require(action[1].learn_more.result.n_bits == 1));
    }
    for (const struct action *part = action + 2; part < action_next(action); part += 2)
        RETURN_IF_REFUSED(check_learn_spec(&part->learn_spec, load_be128(part[1].value)));
    return learned_flow_check_prerequisites(action);
}

static enum openflow_error check_multipath(const struct action *action)
{
    RETURN_IF_REFUSED(check_destination(action->choice.destination));
    return require(action->choice.fields < HASH_FIELD_SETS &&
                   action->choice.algorithm < MULTIPATH_ALGORITHMS &&
                   action->choice.max_link <= subfield_ones(action->choice.destination.n_bits));
}

static enum openflow_error check_bundle(const struct action *action)
{
    if (action->choice.destination.n_bits > 0) {
        RETURN_IF_REFUSED(check_destination(action->choice.destination));
        RETURN_IF_REFUSED(require(action->choice.destination.n_bits >= PORT_BITS));
    }
    for (size_t i = 0; i < action_data_size(action) / 2; i++) {
        const uint16_t port = action_data_number(action, i);

        if (port > PORT_MAX && port != PORT_LOCAL && port != PORT_ANY && port != PORT_IN_PORT)
            return REFUSED_ACTION_BAD_PORT;
    }
    return require(action->choice.fields < HASH_FIELD_SETS && action->choice.algorithm < BUNDLE_ALGORITHMS &&
                   action_data_size(action) % 2 == 0);
}

static enum openflow_error check_extension(const struct action *action)
{
    const uint32_t argument = action->argument;

    switch (action->type) {
    case ACTION_COPY_FIELD:
        RETURN_IF_REFUSED(check_source(action->move.source));
        RETURN_IF_REFUSED(check_destination(action->move.destination));
        return require(action->move.source.n_bits == action->move.destination.n_bits);
    case ACTION_SET_BITS:
        return check_set_bits(action);
    case ACTION_RESUBMIT:
        return require((argument <= PORT_MAX || (argument >= PORT_IN_PORT && argument <= PORT_ANY)) &&
                       (action->table < N_TABLES || action->table == RESUBMIT_SAME_TABLE));
    case ACTION_STACK_PUSH:
    case ACTION_OUTPUT_FIELD:
        return check_source(action->move.source);
    case ACTION_STACK_POP:
        return check_destination(action->move.destination);
    case ACTION_OUTPUT_TRUNCATED:
        if (argument > UINT16_MAX || (!port_number_is_physical(argument) && argument != PORT_IN_PORT))
            return REFUSED_ACTION_BAD_PORT;
        return require(action->max_size >= ETH_HLEN);
    case ACTION_CONJUNCTION:
        return action->clause.count >= 2 && action->clause.count <= MAX_CLAUSES &&
                       action->clause.index < action->clause.count
                   ? ACCEPTED
                   : REFUSED_ACTION_BAD_CONJUNCTION;
    case ACTION_LEARN:
        return check_learn(action);
    case ACTION_MULTIPATH:
        return check_multipath(action);
    case ACTION_BUNDLE:
        return check_bundle(action);
    case ACTION_CHECK_PKT_LARGER:
        RETURN_IF_REFUSED(check_destination(action->move.destination));
        return require(action->move.destination.n_bits == 1 && argument <= UINT16_MAX);
    case ACTION_DEC_TTL_IDS:
        return require(action_data_size(action) > 0 && action_data_size(action) % 2 == 0);
    case ACTION_CONTROLLER:
        return require(action->controller.reason <= LAST_CONTROLLER_REASON);
    case ACTION_UNROLL:
        return require(action->origin.table < N_TABLES || action->origin.table == TABLE_ALL);
    default:
        return action->type == ACTION_PART ? REFUSED_ACTION_BAD_TYPE : ACCEPTED;
    }
}

enum openflow_error action_check(const struct action *action)
{
    uint32_t argument = action->argument;

    if (action->is_loose && !may_be_loose(action))
        return REFUSED_ACTION_BAD_TYPE;
    switch (action->type) {
    case ACTION_OUTPUT:
        if (action->delivery.controller_id && argument != PORT_CONTROLLER)
            return REFUSED_ACTION_BAD_ARGUMENT;
        return argument == 0 || argument == PORT_ANY ? REFUSED_ACTION_BAD_PORT : ACCEPTED;
    case ACTION_PUSH_VLAN:
        return require(ethertype_is_vlan(argument));
    case ACTION_PUSH_MPLS:
        return require(ethertype_is_mpls(argument));
    case ACTION_PUSH_PBB:
        return require(argument == ETH_P_8021AH);
    case ACTION_SET_QUEUE:
        return argument == QUEUE_ID_ALL ? REFUSED_ACTION_BAD_QUEUE : ACCEPTED;
    case ACTION_SET_FIELD:
        return fields[action->field].flags & FIELD_WRITABLE ? ACCEPTED : REFUSED_ACTION_BAD_SET_TYPE;
    default:
        return check_extension(action);
    }
}

enum openflow_error action_check_set(struct action_list list)
{
    ACTIONS_FOREACH (action, list) {
        if (action_infos[action->type].slot == SLOT_NONE)
            return REFUSED_ACTION_NOT_IN_SET;
    }
    return ACCEPTED;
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
        else if (action->field == FIELD_VLAN_TCI)
            known->vlan_tci = htobe16(load_be16(action->value) & KEY_VLAN_PRESENT);
        break;
    case ACTION_SET_BITS:
        if (action->field == FIELD_VLAN_TCI && load_be128(action[1].value) & KEY_VLAN_PRESENT)
            known->vlan_tci = htobe16(load_be128(action->value) & KEY_VLAN_PRESENT);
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

static bool ensures(const struct match *match, struct subfield subfield)
{
    return subfield.n_bits == 0 || field_is_allowed_by(&fields[subfield.field], match);
}

static bool ensures_learn_sources(const struct match *match, const struct action *learn)
{
    for (const struct action *part = learn + 2; part < action_next(learn); part += 2) {
        if (!part->learn_spec.is_immediate && !ensures(match, part->learn_spec.source))
            return false;
    }
    return ensures(match, learn[1].learn_more.result);
}

static bool ensures_fields(const struct match *match, const struct action *action)
{
    switch (action->type) {
    case ACTION_SET_FIELD:
    case ACTION_SET_BITS:
        return action->is_loose || field_is_allowed_by(&fields[action->field], match);
    case ACTION_COPY_FIELD:
    case ACTION_STACK_PUSH:
    case ACTION_STACK_POP:
    case ACTION_OUTPUT_FIELD:
    case ACTION_CHECK_PKT_LARGER:
        return ensures(match, action->move.source) && ensures(match, action->move.destination);
    case ACTION_MULTIPATH:
    case ACTION_BUNDLE:
        return ensures(match, action->choice.destination);
    case ACTION_LEARN:
        return ensures_learn_sources(match, action);
    default:
        return true;
    }
}

enum openflow_error action_check_against(struct action_list list, struct match *match)
{
    ACTIONS_FOREACH (action, list) {
        if (!ensures_fields(match, action))
            return REFUSED_ACTION_MATCH_INCONSISTENT;
        if (action->type == ACTION_CLONE)
            RETURN_IF_REFUSED(
                action_check_against(action_parts(action), &(struct match){match->value, match->mask}));
        follow(action, &match->value);
    }
    return ACCEPTED;
}
