#include "offload/rte_flow/nic_ports.h"

#include <rte_devargs.h>
#include <rte_ethdev.h>

#include "lib/memory.h"
#include "ports/drivers/device_dpdk.h"

#define MAX_LEVELS 64
#define MAX_STANDING_GUARDS (2 * (8 + MAX_RESERVED_TYPES))

struct guarded_port {
    struct nic_port nic;
    struct nic_rule guards[MAX_STANDING_GUARDS];
    unsigned n_guards;
    char driver_says[120]; /* of the last sample that it refused */
    char reason[320];
};

void nic_ports_open(struct nic_rules *rules, struct offload_port *port)
{
    struct rte_eth_rss_conf hashing = {0};
    struct guarded_port *guarded;

    if (!device_dpdk_is(port->device)) {
        port->receive_fault = port->send_fault = "it is not a DPDK device";
        return;
    }
    guarded = port->in_device = memory_zeroed(sizeof *guarded);
    guarded->nic.id = device_dpdk_ethdev(port->device)->id;
    guarded->nic.driver = device_dpdk_ethdev(port->device)->driver;
    rules->is_closed[guarded->nic.id] = false;
    guarded->nic.n_queues = MIN(port->device->n_receive_queues, NIC_MAX_QUEUES);
    if (guarded->nic.n_queues > 1 && rte_eth_dev_rss_hash_conf_get(guarded->nic.id, &hashing) == 0)
        guarded->nic.hashed = hashing.rss_hf;
}

static void take_out_guards(struct nic_rules *rules, struct guarded_port *port)
{
    while (port->n_guards > 0)
        nic_rules_take_out(rules, &port->guards[--port->n_guards]);
}

void nic_ports_close(struct nic_rules *rules, struct offload_port *port)
{
    struct guarded_port *guarded = port->in_device;

    if (!guarded)
        return;
    PUBLISH(&port->port->port.marks, NULL);
    take_out_guards(rules, guarded);
    rules->unflushed[guarded->nic.id].is_so = false; /* closing the ethdev ends them */
    rules->is_closed[guarded->nic.id] = true;
    free(guarded);
}

static bool put_guard(struct nic_rules *rules, struct guarded_port *port, unsigned level,
                      const struct match *match, void (*narrow)(struct nic_spec *spec))
{
    struct nic_spec spec;

    for (unsigned n_tags = 0; n_tags <= 1; n_tags++) {
        nic_spec_start(&spec, &port->nic, 0, level);
        nic_spec_match(&spec, match, n_tags, narrow ? EDIT_NEEDS_IP : 0);
        if (narrow)
            narrow(&spec);
        nic_spec_deliver(&spec);
        if (nic_rules_put(rules, &port->guards[port->n_guards++], &spec).kind)
            return false;
    }
    return true;
}

static struct match match_of_type(uint16_t type)
{
    return (struct match){.value.eth_type = htobe16(type), .mask.eth_type = UINT16_MAX};
}

/* NICs do not look behind a SNAP header. One mask takes in every 802.3 length, and the few EtherTypes below
 * IPv4's. A NIC that cannot mask the EtherType goes without this guard. */
static void guard_802_3(struct nic_rules *rules, struct guarded_port *port)
{
    put_guard(rules, port, 0, &(struct match){.mask.eth_type = htobe16((uint16_t)-ETH_P_IP)}, NULL);
}

/* For a NIC whose rules for untagged frames would take these too. */
static bool guard_802_1ad(struct nic_rules *rules, struct guarded_port *port)
{
    const struct match match = match_of_type(ETH_P_8021AD);
    struct nic_spec spec;

    nic_spec_start(&spec, &port->nic, 0, 0);
    nic_spec_match(&spec, &match, 0, 0);
    nic_spec_deliver(&spec);
    return !nic_rules_put(rules, &port->guards[port->n_guards++], &spec).kind;
}

/* Not every NIC can match an ICMPv6 type. */
static void match_icmpv6(struct nic_spec *spec)
{
    spec->value.ipv6.hdr.proto = IPPROTO_ICMPV6;
    spec->mask.ipv6.hdr.proto = UINT8_MAX;
}

static bool guard_bfd_over_ipv6(struct nic_rules *rules, struct guarded_port *port, uint16_t udp_port)
{
    const struct match ipv6 = match_of_type(ETH_P_IPV6);
    struct match udp = ipv6;

    field_add_to_match(&fields[FIELD_IP_PROTO], &udp, (uint8_t[]){IPPROTO_UDP}, NULL);
    field_add_to_match(&fields[FIELD_UDP_DST], &udp, (const uint8_t *)&(uint16_t){htobe16(udp_port)}, NULL);
    return put_guard(rules, port, 1, &ipv6, match_icmpv6) && put_guard(rules, port, 1, &udp, NULL);
}

/* NICs differ in what they read of a fragment, and send a packet on whatever its TTL. No frame matches two
 * guards of one level. */
static bool put_guards(struct nic_rules *rules, struct guarded_port *port,
                       const struct reserved_frames *reserved)
{
    const struct match ipv6 = match_of_type(ETH_P_IPV6);
    struct match ipv4 = match_of_type(ETH_P_IP);
    bool good = put_guard(rules, port, 0, &ipv4, nic_spec_match_fragments) &&
                put_guard(rules, port, 0, &ipv4, nic_spec_match_expiring) &&
                put_guard(rules, port, 0, &ipv6, nic_spec_match_expiring);

    if (good)
        guard_802_3(rules, port);
    if (good && nic_driver_has(port->nic.driver, NIC_READS_TAGS_LOOSELY))
        good = guard_802_1ad(rules, port);
    for (unsigned i = 0; good && i < MAX_RESERVED_TYPES; i++) {
        const struct match match = match_of_type(reserved->types[i]);

        good = !reserved->types[i] || put_guard(rules, port, 0, &match, NULL);
    }
    if (good && reserved->ipv6_udp_port)
        good = guard_bfd_over_ipv6(rules, port, reserved->ipv6_udp_port);
    if (!good || !reserved->udp_port)
        return good;
    field_add_to_match(&fields[FIELD_IP_PROTO], &ipv4, (uint8_t[]){IPPROTO_UDP}, NULL);
    field_add_to_match(&fields[FIELD_UDP_DST], &ipv4,
                       (const uint8_t *)&(uint16_t){htobe16(reserved->udp_port)}, NULL);
    return put_guard(rules, port, 1, &ipv4, NULL);
}

/* A NIC may refuse a pattern that tests nothing. */
static bool takes_sample(struct guarded_port *port, unsigned priority)
{
    const struct nic_port *nic = &port->nic;
    struct match match = match_of_type(ETH_P_IP);
    const char *objection = NULL;
    struct nic_spec spec;

    field_add_to_match(&fields[FIELD_IPV4_DST], &match, (uint8_t[]){192, 0, 2, 1}, NULL);
    for (unsigned n_tags = 0; !objection && n_tags <= !nic->is_exact; n_tags++) {
        nic_spec_start(&spec, nic, 0, priority);
        nic_spec_match(&spec, &match, n_tags, 0);
        if (nic->counts)
            nic_spec_count(&spec, 0);
        if (!nic->transfers)
            nic_spec_mark(&spec, 1);
        nic_spec_deliver(&spec);
        objection = nic_rules_objection(&spec);
    }
    if (objection)
        snprintf(port->driver_says, sizeof port->driver_says, "%s", objection);
    return !objection;
}

/* If not, `driver_says` why. */
static bool try_transfers(struct nic_rules *rules, struct offload_port *port,
                          const struct reserved_frames *reserved)
{
    struct guarded_port *guarded = port->in_device;
    struct nic_port *nic = &guarded->nic;
    struct rte_eth_dev_info info;

    snprintf(guarded->driver_says, sizeof guarded->driver_says, "it has no embedded switch");
    if (rte_eth_dev_info_get(nic->id, &info) != 0 ||
        info.switch_info.domain_id == RTE_ETH_DEV_SWITCH_DOMAIN_ID_INVALID ||
        rte_flow_pick_transfer_proxy(nic->id, &nic->owner, NULL) != 0 || rules->is_closed[nic->owner])
        return false;
    nic->domain = info.switch_info.domain_id;
    nic->transfers = nic->counts = true;
    nic->is_exact = false;
    nic->first_level = reserved->udp_port ? 2 : 1;
    nic->delivery = NIC_TO_REPRESENTOR;
    if (!takes_sample(guarded, nic->first_level) && nic_driver_has(nic->driver, NIC_MISS_REACHES_SOFTWARE))
        nic->delivery = NIC_TO_EMPTY_GROUP;
    if (!takes_sample(guarded, nic->first_level))
        return false;
    if (port->receive_ban || put_guards(rules, guarded, reserved))
        return true;
    snprintf(guarded->driver_says, sizeof guarded->driver_says,
             "it cannot leave fragments and expiring packets to software");
    take_out_guards(rules, guarded);
    return false;
}

/* From the most capable kind of rule down. A flow director's counts would take in frames that it marks
 * wrongly. */
static bool try_marks(struct guarded_port *port)
{
    static const struct nic_port kinds[] = {
        {.delivery = NIC_TO_QUEUES, .counts = true},
        {.delivery = NIC_TO_QUEUES},
        {.delivery = NIC_BY_DEFAULT, .is_exact = true},
    };
    struct nic_port *nic = &port->nic;

    nic->transfers = false;
    nic->owner = nic->id;
    nic->first_level = 0;
    for (const struct nic_port *kind = kinds; kind < kinds + ARRAY_SIZE(kinds); kind++) {
        nic->delivery = kind->delivery;
        nic->is_exact = kind->is_exact;
        nic->counts = kind->counts;
        if (takes_sample(port, 0))
            return true;
    }
    return false;
}

/* With mlx5's hardware steering, validating a rule calls a null pointer. */
static const char *fault_of_driver(const struct offload_port *port)
{
    const struct ethdev *ethdev = device_dpdk_ethdev(port->device);
    const struct rte_devargs *devargs = rte_dev_devargs(ethdev->hardware);

    if (strstr(port->port->spec.device, "dv_flow_en=2") ||
        (devargs && devargs->args && strstr(devargs->args, "dv_flow_en=2")))
        return "hardware steering takes only asynchronous rules; leave out dv_flow_en=2";
    return ethdev->driver->flow_fault;
}

static void choose_mode(struct nic_rules *rules, struct offload_port *port,
                        const struct reserved_frames *reserved)
{
    struct guarded_port *guarded = port->in_device;
    char against_transfers[sizeof guarded->driver_says];

    port->mode = NULL;
    port->receive_fault = port->send_fault = fault_of_driver(port);
    if (port->receive_fault)
        return;
    if (try_transfers(rules, port, reserved)) {
        port->mode = "transfer";
        return;
    }
    memcpy(against_transfers, guarded->driver_says, sizeof against_transfers);
    port->send_fault = guarded->reason;
    if (try_marks(guarded)) {
        port->mode = "mark";
        snprintf(guarded->reason, sizeof guarded->reason, "its NIC takes no transfer rules (%s)%s",
                 against_transfers,
                 guarded->nic.is_exact ? ", and marks only exact matches that no higher flow overlaps" : "");
    } else {
        port->receive_fault = guarded->reason;
        snprintf(guarded->reason, sizeof guarded->reason,
                 "its driver takes none of the switch's rte_flow rules (%s)", guarded->driver_says);
    }
}

static unsigned count_levels(struct guarded_port *port, unsigned most)
{
    const struct nic_port *nic = &port->nic;
    unsigned n = 1;

    while (n < MAX_LEVELS && takes_sample(port, nic->first_level + n))
        n++;
    if (n == 2 && !nic->transfers && nic_driver_has(nic->driver, NIC_TWO_PRIORITIES_TIE))
        return 1;
    return most ? MIN(n, most) : n;
}

unsigned nic_ports_update(struct nic_rules *rules, struct offload_context *context,
                          const struct mark_table *marks)
{
    unsigned n_levels = 0;
    struct offload_port *port;

    TAILQ_FOREACH (port, &context->ports, siblings) {
        if (port->in_device)
            take_out_guards(rules, port->in_device);
    }
    TAILQ_FOREACH (port, &context->ports, siblings) {
        if (!port->in_device)
            continue;
        choose_mode(rules, port, &context->reserved);
        PUBLISH(&port->port->port.marks, offload_port_receives(port) ? marks : NULL);
        if (offload_port_receives(port) && !nic_ports_get(port)->is_exact)
            n_levels = count_levels(port->in_device, n_levels);
    }
    return MAX(1, n_levels);
}

bool nic_ports_add_exit(const struct offload_context *context, const struct offload_port *from,
                        const struct edit *edit, unsigned n_tags, struct nic_spec *spec,
                        struct nic_outcome *outcome)
{
    const struct offload_port *to = edit->exit == EDIT_EXIT_PORT ? context->by_number[edit->target] : from;
    const int tags_after = nic_spec_tags_after(edit, n_tags);

    if (edit->exit == EDIT_EXIT_NONE || (edit->exit == EDIT_EXIT_PORT && to == from)) {
        outcome->drop = edit->exit == EDIT_EXIT_NONE ? DROP_NO_OUTPUT : DROP_INGRESS_PORT;
        nic_spec_drop(spec);
        return true;
    }
    if (tags_after < 0 || !offload_port_sends(to) ||
        nic_ports_get(to)->domain != nic_ports_get(from)->domain ||
        to->device->max_frame_size < from->device->max_frame_size)
        return false;
    outcome->to = to->port;
    outcome->growth = (tags_after - (int)n_tags) * VLAN_TAG_SIZE;
    nic_spec_edit(spec, edit, n_tags);
    nic_spec_send(spec, nic_ports_get(to));
    return true;
}
