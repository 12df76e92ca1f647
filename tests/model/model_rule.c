/* What rte_flow.h and the Programmer's Guide ask of a rule. */
#include <rte_ethdev.h>

#include "model.h"

#define ITEM(type) RTE_FLOW_ITEM_TYPE_##type
#define ACTION(type) RTE_FLOW_ACTION_TYPE_##type
#define BIT(type) (UINT64_C(1) << ITEM(type))
#define ANY_IP (BIT(IPV4) | BIT(IPV6))
#define MAX_MARK 0xffff

/* A higher layer must follow a lower one. */
static const struct {
    size_t size;
    uint64_t follows;
} items[] = {
    [ITEM(ETH)] = {sizeof(struct rte_flow_item_eth)},
    [ITEM(VLAN)] = {sizeof(struct rte_flow_item_vlan), BIT(ETH)},
    [ITEM(IPV4)] = {sizeof(struct rte_flow_item_ipv4), BIT(ETH) | BIT(VLAN)},
    [ITEM(IPV6)] = {sizeof(struct rte_flow_item_ipv6), BIT(ETH) | BIT(VLAN)},
    [ITEM(TCP)] = {sizeof(struct rte_flow_item_tcp), ANY_IP},
    [ITEM(UDP)] = {sizeof(struct rte_flow_item_udp), ANY_IP},
    [ITEM(REPRESENTED_PORT)] = {sizeof(struct rte_flow_item_ethdev)},
};

enum action_kind {
    UNKNOWN,
    ANYWHERE,
    FATE,
    INGRESS_FATE,
    TRANSFER_FATE
};

static const struct {
    enum action_kind kind;
    size_t size;
    uint64_t needs; /* one of these items */
} actions[] = {
    [ACTION(COUNT)] = {ANYWHERE, sizeof(struct rte_flow_action_count)},
    [ACTION(MARK)] = {ANYWHERE, sizeof(struct rte_flow_action_mark)},
    [ACTION(SET_MAC_DST)] = {ANYWHERE, sizeof(struct rte_flow_action_set_mac), BIT(ETH)},
    [ACTION(SET_MAC_SRC)] = {ANYWHERE, sizeof(struct rte_flow_action_set_mac), BIT(ETH)},
    [ACTION(OF_POP_VLAN)] = {ANYWHERE, 0, BIT(VLAN)},
    [ACTION(OF_PUSH_VLAN)] = {ANYWHERE, sizeof(struct rte_flow_action_of_push_vlan)},
    [ACTION(OF_SET_VLAN_VID)] = {ANYWHERE, sizeof(struct rte_flow_action_of_set_vlan_vid), BIT(VLAN)},
    [ACTION(OF_SET_VLAN_PCP)] = {ANYWHERE, sizeof(struct rte_flow_action_of_set_vlan_pcp), BIT(VLAN)},
    [ACTION(DEC_TTL)] = {ANYWHERE, 0, ANY_IP},
    [ACTION(SET_TTL)] = {ANYWHERE, sizeof(struct rte_flow_action_set_ttl), ANY_IP},
    [ACTION(SET_IPV4_SRC)] = {ANYWHERE, sizeof(struct rte_flow_action_set_ipv4), BIT(IPV4)},
    [ACTION(SET_IPV4_DST)] = {ANYWHERE, sizeof(struct rte_flow_action_set_ipv4), BIT(IPV4)},
    [ACTION(SET_IPV4_DSCP)] = {ANYWHERE, sizeof(struct rte_flow_action_set_dscp), BIT(IPV4)},
    [ACTION(SET_IPV6_DSCP)] = {ANYWHERE, sizeof(struct rte_flow_action_set_dscp), BIT(IPV6)},
    [ACTION(SET_TP_SRC)] = {ANYWHERE, sizeof(struct rte_flow_action_set_tp), BIT(TCP) | BIT(UDP)},
    [ACTION(SET_TP_DST)] = {ANYWHERE, sizeof(struct rte_flow_action_set_tp), BIT(TCP) | BIT(UDP)},
    [ACTION(DROP)] = {FATE},
    [ACTION(JUMP)] = {FATE, sizeof(struct rte_flow_action_jump)},
    [ACTION(QUEUE)] = {INGRESS_FATE, sizeof(struct rte_flow_action_queue)},
    [ACTION(RSS)] = {INGRESS_FATE, sizeof(enum rte_eth_hash_function)},
    [ACTION(PORT_REPRESENTOR)] = {TRANSFER_FATE, sizeof(struct rte_flow_action_ethdev)},
    [ACTION(REPRESENTED_PORT)] = {TRANSFER_FATE, sizeof(struct rte_flow_action_ethdev)},
};

static void require(bool condition, const char *what)
{
    if (!condition)
        model_misuse(what);
}

static void read_item(struct model_item *item, const struct rte_flow_item *given, uint64_t previous)
{
    const size_t size = given->type < RTE_DIM(items) ? items[given->type].size : 0;

    require(size > 0 && given->spec && given->mask, "an unknown item, or one that relies on defaults");
    require(!items[given->type].follows || items[given->type].follows & previous, "items out of order");
    item->type = given->type;
    memcpy(&item->value, given->spec, size);
    memcpy(&item->mask, given->mask, size);
    for (size_t i = 0; i < size; i++)
        require(!(item->value.bytes[i] & ~item->mask.bytes[i]), "a value beyond its mask");
    if (given->last) {
        require(given->type == ITEM(IPV4), "a range outside IPv4");
        item->last_fragment = ((const struct rte_flow_item_ipv4 *)given->last)->hdr.fragment_offset;
    }
}

/* Returns a bit for each type of item. */
static uint64_t read_pattern(struct rte_flow *rule, const struct rte_flow_item *pattern)
{
    const struct model_item *first = rule->items;
    uint64_t previous = 0;
    uint64_t present = 0;

    for (unsigned i = 0; pattern[i].type != ITEM(END); i++) {
        require(i + 1 < MODEL_MAX_ITEMS, "a pattern without an end");
        read_item(&rule->items[i], &pattern[i], previous);
        present |= previous = UINT64_C(1) << pattern[i].type;
    }
    require(rule->attributes.transfer == (first->type == ITEM(REPRESENTED_PORT)),
            "a transfer rule names its source, and no other does");
    return present;
}

static void check_argument(const struct rte_flow *rule, const struct model_action *action)
{
    const uint16_t word = rte_be_to_cpu_16(action->u16);

    switch (action->type) {
    case ACTION(OF_PUSH_VLAN):
        require(word == RTE_ETHER_TYPE_VLAN || word == RTE_ETHER_TYPE_QINQ, "a tag's type is big-endian");
        break;
    case ACTION(OF_SET_VLAN_VID):
        require(word <= RTE_ETHER_MAX_VLAN_ID, "a VLAN ID has twelve bits");
        break;
    case ACTION(OF_SET_VLAN_PCP):
        require(action->bytes[0] < 8, "a priority has three bits");
        break;
    case ACTION(JUMP):
        require(action->u32 > rule->attributes.group, "a jump must lead forward");
        break;
    case ACTION(MARK):
        require(action->u32 <= MAX_MARK, "a mark has sixteen bits here");
        break;
    case ACTION(PORT_REPRESENTOR):
    case ACTION(REPRESENTED_PORT):
        require(model_has(model_panel->switched_ports, action->u16), "a port outside the embedded switch");
        break;
    default:
        break;
    }
}

static const char *read_actions(struct rte_flow *rule, const struct rte_flow_action *given, uint64_t present)
{
    enum action_kind kind = ANYWHERE;
    const char *rejection = NULL;

    for (struct model_action *action = rule->actions; given->type != ACTION(END); given++, action++) {
        require(kind == ANYWHERE && action + 1 < rule->actions + MODEL_MAX_ACTIONS,
                "an action after the fate");
        kind = given->type < RTE_DIM(actions) ? actions[given->type].kind : UNKNOWN;
        require(kind && kind != (rule->attributes.transfer ? INGRESS_FATE : TRANSFER_FATE),
                "an action that this kind of rule cannot have");
        require(!actions[given->type].needs || actions[given->type].needs & present,
                "an action on a header that the pattern lacks");
        require(!actions[given->type].size == !given->conf, "an action's configuration");
        action->type = given->type;
        if (given->conf)
            memcpy(action->bytes, given->conf, actions[given->type].size);
        check_argument(rule, action);
        present |= given->type == ACTION(OF_PUSH_VLAN) ? BIT(VLAN) : 0;
        rule->counts |= given->type == ACTION(COUNT);
        if (model_panel->refused_actions[given->type / 32] >> given->type % 32 & 1)
            rejection = "it lacks that action";
    }
    require(kind != ANYWHERE || rule->attributes.ingress, "a transfer rule without a fate");
    return rejection;
}

const char *model_rule_read(struct rte_flow *rule, uint16_t owner, const struct rte_flow_attr *attributes,
                            const struct rte_flow_item *pattern, const struct rte_flow_action *given_actions)
{
    const uint32_t switched = model_panel->switched_ports;
    const char *rejection;

    require(rte_eth_dev_is_valid_port(owner), "a rule for an ethdev that is closed");
    require(attributes->ingress + attributes->transfer == 1 && !attributes->egress && !attributes->reserved,
            "a rule is for ingress or for transfer");
    require(!attributes->transfer || (switched & -switched) == 1U << owner,
            "a transfer rule avoids the proxy");
    rule->owner = owner;
    rule->attributes = *attributes;
    rule->present = read_pattern(rule, pattern);
    rejection = read_actions(rule, given_actions, rule->present);
    if (!model_profile->read_rule)
        return "Function not implemented";
    rejection = rejection ? rejection : model_profile->read_rule(rule);
    if (attributes->ingress && !model_has(model_panel->marking_ports, owner))
        return "the port has no flow engine";
    return attributes->priority >= model_panel->n_priorities ? "the priority is too low" : rejection;
}
