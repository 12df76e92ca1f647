/* Offloads table 0 to DPDK NICs through rte_flow. An entry becomes a rule for each port that it covers, for
 * untagged frames and again for those with one tag. */
#include <rte_ethdev.h>

#include "offload/rte_flow/nic_groups.h"
#include "offload/rte_flow/nic_ports.h"

#define DEFAULT_CAPACITY 8192
#define MARKS_PER_ENTRY 4 /* so that a mark is long gone from the queues when it is used again */

/* An entry's `in_device`. */
struct nic_entry {
    uint32_t mark; /* or 0 */
    unsigned n_copies;
    struct copy {
        struct nic_rule rule;
        struct nic_group *group; /* that it jumps to, or NULL */
        enum entry_role role;
    } copies[];
};

struct nic_backend {
    struct backend backend;
    struct offload_context *context;
    struct nic_rules rules;
    struct mark_table *marks;
    struct number_pool mark_numbers;
    struct nic_groups groups;
};

/* One of an entry's rules, in the making. */
struct order {
    const struct entry *entry;
    const struct hardware_actions *hw_actions;
    struct match match;
    const struct offload_port *port;
    unsigned n_tags;
    struct nic_spec spec;
};

static struct nic_backend *lock(struct backend *backend)
{
    struct nic_backend *nic = (struct nic_backend *)backend;

    turnstile_enter(&nic->rules.lock);
    return nic;
}

static void unlock(struct nic_backend *nic)
{
    turnstile_leave(&nic->rules.lock);
}

static void start_spec(struct nic_backend *nic, struct order *order, enum entry_role role)
{
    const struct nic_port *port = nic_ports_get(order->port);

    nic_spec_start(&order->spec, port, 0, port->first_level + order->entry->level);
    nic_spec_match(&order->spec, &order->match, order->n_tags,
                   role == ROLE_FULL ? order->hw_actions->apply.needs : 0);
    if (role != ROLE_GUARD && port->counts)
        nic_spec_count(&order->spec, nic->rules.next_counter++);
}

static struct skip_reason put_full(struct nic_backend *nic, struct order *order, struct copy *copy)
{
    const struct edit *edit = &order->hw_actions->apply;
    const int n_tags = nic_spec_tags_after(edit, order->n_tags);
    struct skip_reason skip_reason = {SKIP_NO_TRANSFER};

    if (!nic_ports_get(order->port)->transfers || n_tags < 0)
        return skip_reason;
    /* The group's rules would not recognise the new tag. */
    if (edit->exit == EDIT_EXIT_GROUP && edit->changes & EDIT_PUSH_VLAN && edit->tag_type != ETH_P_8021Q &&
        nic_driver_has(nic_ports_get(order->port)->driver, NIC_READS_TAGS_LOOSELY))
        return skip_reason;
    start_spec(nic, order, ROLE_FULL);
    if (edit->exit == EDIT_EXIT_GROUP) {
        struct nic_group_key key = {order->hw_actions->group, order->port, n_tags,
                                    (n_tags - (int)order->n_tags) * VLAN_TAG_SIZE};

        if (!(copy->group = nic_groups_hold(&nic->groups, key, order->hw_actions->buckets, &skip_reason)))
            return skip_reason;
        nic_spec_edit(&order->spec, edit, order->n_tags);
        nic_spec_jump(&order->spec, nic_group_number(copy->group));
    } else if (!nic_ports_add_exit(nic->context, order->port, edit, order->n_tags, &order->spec,
                                   &copy->rule.outcome)) {
        return skip_reason;
    }
    copy->role = ROLE_FULL;
    copy->rule.outcome.from = order->port->port;
    return nic_rules_put(&nic->rules, &copy->rule, &order->spec);
}

static struct skip_reason put_delivering(struct nic_backend *nic, struct order *order, struct nic_entry *made,
                                         struct copy *copy, enum entry_role role)
{
    start_spec(nic, order, role);
    if (role == ROLE_MARK) {
        if (!made->mark)
            number_pool_take(&nic->mark_numbers, &made->mark);
        nic_spec_mark(&order->spec, made->mark);
    }
    nic_spec_deliver(&order->spec);
    copy->role = role;
    return nic_rules_put(&nic->rules, &copy->rule, &order->spec);
}

/* An entry that is full on some ports does what it can on the others. */
static struct skip_reason put_copy(struct nic_backend *nic, struct order *order, struct nic_entry *made,
                                   enum entry_role role)
{
    struct copy *copy = &made->copies[made->n_copies++];
    struct skip_reason skip_reason;

    if (role != ROLE_FULL)
        return put_delivering(nic, order, made, copy, role);
    skip_reason = put_full(nic, order, copy);
    if (skip_reason.kind != SKIP_NO_TRANSFER)
        return skip_reason;
    skip_reason = put_delivering(nic, order, made, copy, ROLE_MARK);
    return skip_reason.kind == SKIP_REFUSED ? put_delivering(nic, order, made, copy, ROLE_GUARD)
                                            : skip_reason;
}

static void collect_copy(struct nic_backend *nic, struct flow *flow, struct copy *copy)
{
    struct total gain = nic_rules_collect(&nic->rules, &copy->rule);

    turnstile_give_way(&nic->rules.lock);
    if (copy->role == ROLE_FULL)
        tally_flow(nic->rules.tally, flow, gain);
    else if (copy->role == ROLE_MARK)
        flow->image->marked_packets += gain.packets;
}

static void take_out(struct nic_backend *nic, struct flow *flow, struct nic_entry *made)
{
    if (made->mark) {
        PUBLISH(&nic->marks->rules[made->mark], 0);
        number_pool_return(&nic->mark_numbers, made->mark);
    }
    for (struct copy *copy = made->copies; copy < made->copies + made->n_copies; copy++) {
        nic_rules_take_out(&nic->rules, &copy->rule);
        collect_copy(nic, flow, copy);
        if (copy->group)
            nic_groups_drop(&nic->groups, copy->group);
    }
    free(made);
}

static bool covers(const struct match *match, const struct offload_port *port)
{
    return offload_port_receives(port) &&
           (!match->mask.in_port || be16toh(match->value.in_port) == port->port->port.number);
}

/* Nothing depends on a rule in a flow director, so the entry can do without it. */
static struct skip_reason try_exact_copy(struct nic_backend *nic, struct order *order, struct nic_entry *made,
                                         enum entry_role role)
{
    struct skip_reason skip_reason = {SKIP_REFUSED};

    order->n_tags = 0;
    if (role != ROLE_GUARD && order->entry->level == 0 && nic_spec_match_is_exact(&order->match))
        skip_reason = put_delivering(nic, order, made, &made->copies[made->n_copies++], ROLE_MARK);
    return skip_reason;
}

static struct skip_reason put_copies(struct nic_backend *nic, struct order *order, struct nic_entry *made,
                                     enum entry_role role)
{
    struct skip_reason if_none = {role == ROLE_FULL ? SKIP_NO_TRANSFER : SKIP_NONE};
    struct skip_reason skip_reason;
    bool has_role = false;

    TAILQ_FOREACH (order->port, &nic->context->ports, siblings) {
        if (covers(&order->match, order->port) && nic_ports_get(order->port)->is_exact) {
            skip_reason = try_exact_copy(nic, order, made, role);
            has_role |= role == ROLE_MARK && !skip_reason.kind;
            if_none = role == ROLE_MARK ? skip_reason : if_none;
            continue;
        }
        for (order->n_tags = 0; order->n_tags <= 1 && covers(&order->match, order->port); order->n_tags++) {
            if (!nic_spec_match_allows(&order->match, order->n_tags))
                continue;
            turnstile_give_way(&nic->rules.lock);
            skip_reason = put_copy(nic, order, made, role);
            if (skip_reason.kind)
                return skip_reason;
            has_role |= made->copies[made->n_copies - 1].role == role;
        }
    }
    return has_role ? NO_SKIP_REASON : if_none;
}

static struct skip_reason put(struct backend *backend, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions)
{
    struct nic_backend *nic = lock(backend);
    struct flow *flow = role == ROLE_GUARD ? NULL : entry->top->flow;
    struct order order = {entry, hw_actions};
    const struct offload_port *port;
    struct skip_reason skip_reason;
    struct nic_entry *made;
    size_t n_ports = 0;

    entry_get_match(entry, &order.match);
    TAILQ_FOREACH (port, &nic->context->ports, siblings)
        n_ports += covers(&order.match, port);
    made = memory_zeroed(sizeof *made + 2 * n_ports * sizeof made->copies[0]);
    skip_reason = put_copies(nic, &order, made, role);
    if (skip_reason.kind) {
        take_out(nic, flow, made);
    } else {
        entry->in_device = made;
        if (made->mark && flow)
            PUBLISH(&nic->marks->rules[made->mark], flow->entry.rule);
    }
    unlock(nic);
    return skip_reason;
}

static void remove_entry(struct backend *backend, struct entry *entry)
{
    struct nic_backend *nic = lock(backend);

    take_out(nic, entry->flow, entry->in_device);
    entry->in_device = NULL;
    unlock(nic);
}

static void collect_entry(struct backend *backend, struct entry *entry)
{
    struct nic_backend *nic = lock(backend);
    struct nic_entry *made = entry->in_device;

    for (unsigned i = 0; i < made->n_copies; i++)
        collect_copy(nic, entry->flow, &made->copies[i]);
    unlock(nic);
}

static void collect(struct backend *backend)
{
    struct nic_backend *nic = lock(backend);

    nic_groups_collect(&nic->groups);
    unlock(nic);
}

/* These three and recover() can take long. They need no lock, since there are no groups to move meanwhile. */
static void open_port(struct backend *backend, struct offload_port *port)
{
    nic_ports_open(&((struct nic_backend *)backend)->rules, port);
}

static void close_port(struct backend *backend, struct offload_port *port)
{
    nic_ports_close(&((struct nic_backend *)backend)->rules, port);
}

static void update_ports(struct backend *backend)
{
    struct nic_backend *nic = (struct nic_backend *)backend;

    backend->abilities.n_levels = nic_ports_update(&nic->rules, nic->context, nic->marks);
}

static void set_live(struct backend *backend, uint16_t number, bool is_live)
{
    struct nic_backend *nic = lock(backend);

    nic_groups_set_live(&nic->groups, number, is_live);
    unlock(nic);
}

static bool recover(struct backend *backend)
{
    struct nic_backend *nic = (struct nic_backend *)backend;
    const struct offload_port *port;
    bool is_fit = true;

    TAILQ_FOREACH (port, &nic->context->ports, siblings) {
        const struct nic_port *known = nic_ports_get(port);

        if (!known || !nic->rules.unflushed[known->id].is_so)
            continue;
        if (!nic_rules_flush_again(&nic->rules, known->id))
            is_fit = false;
        else if (!(port->port->port.config & PORT_CONFIG_DOWN))
            rte_eth_dev_set_link_up(known->id);
    }
    backend->has_failed = !is_fit;
    return is_fit;
}

static void destroy(struct backend *backend)
{
    struct nic_backend *nic = (struct nic_backend *)backend;

    nic_groups_release(&nic->groups);
    number_pool_release(&nic->mark_numbers);
    free(nic->marks);
    free(nic);
}

struct backend *backend_nic_create(struct offload_context *context, size_t capacity)
{
    static const struct backend_ops ops = {
        .can_match = nic_spec_can_match,
        .put = put,
        .remove = remove_entry,
        .collect_entry = collect_entry,
        .collect = collect,
        .open_port = open_port,
        .close_port = close_port,
        .update_ports = update_ports,
        .set_live = set_live,
        .recover = recover,
        .destroy = destroy,
    };
    struct nic_backend *nic = memory_zeroed(sizeof *nic);
    const size_t n_entries = capacity ? capacity : DEFAULT_CAPACITY;
    const uint32_t n_marks = MARKS_PER_ENTRY * MAX(n_entries, DEFAULT_CAPACITY);

    nic->backend.ops = &ops;
    nic->backend.abilities = (struct abilities){n_entries, .edits = NIC_EDITS, .bucket_edits = EDITS_OF_LINK,
                                                .marks = true, .n_levels = 1};
    nic->context = context;
    nic->rules = (struct nic_rules){&nic->backend, &context->tally, TURNSTILE_INITIALIZER};
    nic->marks = memory_zeroed(sizeof *nic->marks + n_marks * sizeof nic->marks->rules[0]);
    nic->marks->count = n_marks;
    number_pool_init(&nic->mark_numbers, 1, n_marks);
    nic_groups_init(&nic->groups, &nic->rules, context);
    return &nic->backend;
}
