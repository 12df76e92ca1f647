/* Real drivers' restrictions, as their sources in DPDK 22.11.11 have them. File names are under drivers/net.
 */
#include "model.h"

#define ITEM(type) RTE_FLOW_ITEM_TYPE_##type
#define ACTION(type) RTE_FLOW_ACTION_TYPE_##type
#define HAS(rule, type) ((rule)->present >> ITEM(type) & 1)

#define SUMS (RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM)
#define VIRTIO_OFFLOADS (SUMS | RTE_ETH_TX_OFFLOAD_TCP_TSO | RTE_ETH_TX_OFFLOAD_MULTI_SEGS)
#define OFFLOADS (VIRTIO_OFFLOADS | RTE_ETH_TX_OFFLOAD_IPV4_CKSUM)
#define PORT_HASHES                                                                               \
    (RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_TCP | \
     RTE_ETH_RSS_NONFRAG_IPV6_UDP)
#define HASHES (PORT_HASHES | RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6)
#define LSC RTE_ETH_DEV_INTR_LSC
#define INTEL (HANGS_ON_RUNTS | NEEDS_PREPARE | REFUSES_MTU_WHILE_RUNNING | HAS_FLOW_DIRECTOR)

static struct model_item *item_of(struct rte_flow *rule, enum rte_flow_item_type type)
{
    for (struct model_item *item = rule->items; item->type != ITEM(END); item++) {
        if (item->type == type)
            return item;
    }
    return NULL;
}

/* Its place in the list, or -1. */
static int place_of(const struct rte_flow *rule, enum rte_flow_action_type type)
{
    for (int i = 0; rule->actions[i].type != ACTION(END); i++) {
        if (rule->actions[i].type == type)
            return i;
    }
    return -1;
}

static bool is_all(const void *bytes, size_t size, uint8_t byte)
{
    return ((const uint8_t *)bytes)[0] == byte && memcmp(bytes, (const uint8_t *)bytes + 1, size - 1) == 0;
}

#define IS_MASKED(item, member) (!is_all(&(item)->mask.member, sizeof(item)->mask.member, 0))
#define IS_PARTIAL(item, member) \
    (IS_MASKED(item, member) && !is_all(&(item)->mask.member, sizeof(item)->mask.member, 0xff))
#define IGNORE(item, member)                                     \
    (memset(&(item)->mask.member, 0, sizeof(item)->mask.member), \
     memset(&(item)->value.member, 0, sizeof(item)->value.member))
#define IGNORE_IF_PARTIAL(item, member) (void)((item) && IS_PARTIAL(item, member) && IGNORE(item, member))

static bool tests_macs(struct rte_flow *rule)
{
    const struct model_item *eth = item_of(rule, ITEM(ETH));

    return IS_MASKED(eth, eth.hdr.dst_addr) || IS_MASKED(eth, eth.hdr.src_addr);
}

static bool tests_prefix(struct rte_flow *rule)
{
    const struct model_item *ip = item_of(rule, ITEM(IPV4));

    return ip && (IS_PARTIAL(ip, ipv4.hdr.src_addr) || IS_PARTIAL(ip, ipv4.hdr.dst_addr));
}

static bool tests_protocol_twice(struct rte_flow *rule)
{
    return (HAS(rule, TCP) || HAS(rule, UDP)) && HAS(rule, IPV4) &&
           item_of(rule, ITEM(IPV4))->mask.ipv4.hdr.next_proto_id;
}

static const char *read_for_flow_director(struct rte_flow *rule)
{
    struct model_item *eth = item_of(rule, ITEM(ETH));
    struct model_item *ipv4 = item_of(rule, ITEM(IPV4));
    struct model_item *ipv6 = item_of(rule, ITEM(IPV6));

    if (rule->attributes.transfer || rule->attributes.group || rule->attributes.priority)
        return "only ingress rules of priority 0";
    if (!ipv4 && !ipv6 &&
        (eth->value.eth.hdr.ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV4) ||
         eth->value.eth.hdr.ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV6)))
        return "an IP type without an IP item";
    eth->mask.eth.has_vlan = eth->value.eth.has_vlan = 0;
    IGNORE_IF_PARTIAL(ipv4, ipv4.hdr.type_of_service);
    IGNORE_IF_PARTIAL(ipv6, ipv6.hdr.src_addr);
    IGNORE_IF_PARTIAL(ipv6, ipv6.hdr.dst_addr);
    IGNORE_IF_PARTIAL(ipv6, ipv6.hdr.vtc_flow);
    return NULL;
}

/* i40e/i40e_flow.c: i40e_flow_parse_fdir_pattern() and i40e_flow_parse_fdir_action(). */
static const char *read_as_i40e(struct rte_flow *rule)
{
    struct model_item *ipv4 = item_of(rule, ITEM(IPV4));

    if (rule->counts || place_of(rule, ACTION(QUEUE)) > 0)
        return "an invalid action";
    if ((HAS(rule, VLAN) && (ipv4 || HAS(rule, IPV6))) || tests_protocol_twice(rule) || tests_macs(rule))
        return "an invalid input set";
    IGNORE_IF_PARTIAL(ipv4, ipv4.hdr.src_addr);
    IGNORE_IF_PARTIAL(ipv4, ipv4.hdr.dst_addr);
    return read_for_flow_director(rule);
}

/* ice/ice_fdir_filter.c: ice_fdir_parse_pattern(). */
static const char *read_as_ice(struct rte_flow *rule)
{
    const char *objection = read_for_flow_director(rule);
    struct model_item *eth = item_of(rule, ITEM(ETH));
    bool tests_anything = false;

    if (HAS(rule, IPV4) || HAS(rule, IPV6))
        IGNORE(eth, eth.hdr.ether_type);
    for (const struct model_item *item = rule->items; item->type != ITEM(END); item++)
        tests_anything |= IS_MASKED(item, bytes);
    if (HAS(rule, VLAN) || tests_prefix(rule) || !tests_anything)
        return "an invalid input set";
    return objection;
}

/* iavf/iavf_fdir.c: iavf_fdir_parse_pattern(). */
static const char *read_as_iavf(struct rte_flow *rule)
{
    if (rule->counts)
        return "an invalid action";
    if ((HAS(rule, IPV4) || HAS(rule, IPV6)) &&
        (item_of(rule, ITEM(ETH))->mask.eth.hdr.ether_type || tests_macs(rule)))
        return "an unsupported EtherType";
    return tests_protocol_twice(rule) ? "an invalid input set" : read_as_ice(rule);
}

/* ixgbe/ixgbe_flow.c: ixgbe_parse_fdir_act_attr(). */
static const char *read_as_ixgbe(struct rte_flow *rule)
{
    return place_of(rule, ACTION(QUEUE)) != 0 || rule->counts ? "an unsupported action"
                                                              : read_for_flow_director(rule);
}

/* mlx5/mlx5_flow_dv.c: flow_dv_validate() and flow_dv_translate_item_vlan(). */
static const char *read_as_mlx5(struct rte_flow *rule)
{
    struct model_item *vlan = item_of(rule, ITEM(VLAN));

    if (place_of(rule, ACTION(PORT_REPRESENTOR)) >= 0 ||
        (rule->attributes.transfer && place_of(rule, ACTION(MARK)) >= 0))
        return "action not supported";
    if (place_of(rule, ACTION(OF_SET_VLAN_PCP)) >= 0 && place_of(rule, ACTION(OF_PUSH_VLAN)) < 0)
        return "a VLAN priority needs a push before it";
    if (!rule->attributes.transfer && (rule->attributes.priority > 3 || (place_of(rule, ACTION(QUEUE)) < 0 &&
                                                                         place_of(rule, ACTION(RSS)) < 0)))
        return "a priority out of range, or no fate";
    if (vlan && vlan->mask.vlan.has_more_vlan && !HAS(rule, IPV4) && !HAS(rule, IPV6))
        IGNORE(vlan, vlan.hdr.eth_proto);
    if (vlan)
        vlan->mask.vlan.has_more_vlan = 1; /* the item means one tag, unless it says otherwise */
    return NULL;
}

/* bnxt/tf_ulp: no template has these actions, and none uses the priority. */
static const char *read_as_bnxt(struct rte_flow *rule)
{
    if (place_of(rule, ACTION(MARK)) >= 0 || place_of(rule, ACTION(JUMP)) >= 0 ||
        (!HAS(rule, IPV4) && !HAS(rule, IPV6)))
        return "no template matches";
    rule->attributes.priority = 0;
    return NULL;
}

static const char *read_as_asked(struct rte_flow *rule)
{
    return NULL;
}

/* clang-format off */
static const struct model_profile profiles[] = {
    /*                                       offloads         hashes       flags  MTU   queues  segments  MSS */
    {"ideal",   "model",        0,           OFFLOADS,        HASHES,      0,     9000, 16,     40, 40,   .read_rule = read_as_asked},
    {"i40e",    "net_i40e",     INTEL | IP_RULES_MISS_TCP_AND_UDP,
                                             OFFLOADS,        PORT_HASHES, LSC,   9702, 64,     8, 255,   .least_mss = 256, .read_rule = read_as_i40e},
    {"ice",     "net_ice",      INTEL,       OFFLOADS,        HASHES,      LSC,   9702, 256,    8, 4096,  .least_mss = 64, .read_rule = read_as_ice},
    {"iavf",    "net_iavf",     INTEL | IS_VIRTUAL_FUNCTION | MULTICAST_IS_SEPARATE | RAISES_RESET | CANNOT_SET_LINK,
                                             OFFLOADS,        HASHES,      LSC,   9702, 256,    8, 4096,  .least_mss = 256, .read_rule = read_as_iavf},
    {"ixgbe",   "net_ixgbe",    NEEDS_PREPARE | MTU_LEAVES_NO_ROOM_FOR_TAGS | LINK_INTERRUPT_BLINDS | REPORTS_NO_MARKS,
                                             OFFLOADS,        HASHES,      LSC,   15854, 128,   40, 40,   .read_rule = read_as_ixgbe},
    {"ixgbevf", "net_ixgbe_vf", NEEDS_PREPARE | IS_VIRTUAL_FUNCTION | MULTICAST_IS_SEPARATE | GOES_DEAF_ON_MTU | NEEDS_POWER_OF_TWO | RAISES_RESET | CANNOT_SET_LINK,
                                             OFFLOADS,        HASHES,      0,     9710, 8,      40, 40},
    {"mlx5",    "mlx5_pci",     REFUSES_RUNTS | REGISTERS_POOL | MISS_IS_DELIVERED | READS_ONLY_802_1Q,
                                             OFFLOADS,        HASHES,      LSC | RTE_ETH_DEV_INTR_RMV,
                                                                                  9978, 1024,   40, 40,   .read_rule = read_as_mlx5},
    {"bnxt",    "net_bnxt",     MULTICAST_IS_SEPARATE | REFUSES_MTU_WHILE_RUNNING | LOSES_UNFILLED_SLOTS | RECOVERS_BY_ITSELF,
                                             OFFLOADS,        HASHES,      LSC | RTE_ETH_DEV_INTR_RMV,
                                                                                  9574, 64,     65535, 65535, 31, .scatter_mbufs = 5, .read_rule = read_as_bnxt},
    {"virtio",  "net_virtio",   NEEDS_PREPARE | MAX_MTU_IS_THE_HOSTS | CANNOT_SET_LINK,
                                             VIRTIO_OFFLOADS, 0,           LSC,   9698, 8,      65535, 65535},
    {"ena",     "net_ena",      NEEDS_PREPARE | REFUSES_PROMISCUOUS | IGNORES_CONFIGURED_MTU | RAISES_RESET_BY_TIMER | NO_IPV6_TSO | CANNOT_SET_LINK,
                                             OFFLOADS,        PORT_HASHES, LSC,   9216, 8,      17, 17, 16},
};
/* clang-format on */

const struct model_profile *model_profiles_find(const char *name)
{
    for (size_t i = 0; i < RTE_DIM(profiles); i++) {
        if (strcmp(profiles[i].name, name) == 0)
            return &profiles[i];
    }
    model_misuse("there is no such profile");
}
