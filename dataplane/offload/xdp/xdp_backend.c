/* Offloads to ebpf/offload.c, on the switch's plain Linux ports. */
#include "offload/xdp/xdp_ports.h"
#include "offload/xdp/xdp_rules.h"

#define DEFAULT_CAPACITY 32768

struct xdp_backend {
    struct backend backend;
    struct xdp_program program;
    struct xdp_rules rules;
    struct xdp_ports ports;
};

static struct xdp_backend *self(struct backend *backend)
{
    return (struct xdp_backend *)backend;
}

/* Packets with extension headers are for software, so no rule on them could take any. */
static bool can_match(enum field_id field, const struct match *match)
{
    if (be16toh(match->value.eth_type) == ETH_P_RARP && fields[field].prerequisite == NEEDS_ARP)
        return false;
    return fields[field].key_offset < sizeof(struct xdp_key) && field != FIELD_IPV6_EXTHDR &&
           !field_is_extension(field);
}

static struct skip_reason put(struct backend *backend, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions)
{
    return xdp_rules_put(&self(backend)->rules, entry, hw_actions);
}

static void remove_entry(struct backend *backend, struct entry *entry)
{
    xdp_rules_remove(&self(backend)->rules, entry);
}

static void collect_entry(struct backend *backend, struct entry *entry)
{
    xdp_rules_collect_entry(&self(backend)->rules, entry);
}

static void collect(struct backend *backend)
{
    xdp_program_synchronize(&self(backend)->program); /* so that no earlier packet is counted in part */
    xdp_rules_collect_groups(&self(backend)->rules);
    xdp_ports_collect(&self(backend)->ports);
}

static void open_port(struct backend *backend, struct offload_port *port)
{
    xdp_ports_open(&self(backend)->ports, port);
}

static void close_port(struct backend *backend, struct offload_port *port)
{
    xdp_ports_close(&self(backend)->ports, port);
}

static void update_ports(struct backend *backend)
{
    xdp_ports_update(&self(backend)->ports);
}

static void set_live(struct backend *backend, uint16_t number, bool is_live)
{
    __atomic_store_n(&self(backend)->program.whole->ports[number].is_live, is_live, __ATOMIC_SEQ_CST);
}

static void stop_group(struct backend *backend, uint32_t id)
{
    xdp_rules_stop_group(&self(backend)->rules, id);
}

static void destroy(struct backend *backend)
{
    xdp_ports_release(&self(backend)->ports);
    xdp_rules_release(&self(backend)->rules);
    xdp_program_unload(&self(backend)->program);
    free(backend);
}

struct backend *backend_xdp_create(struct event_base *loop, struct offload_context *context, size_t capacity,
                                   struct error *error)
{
    static const struct backend_ops ops = {
        .can_match = can_match,
        .put = put,
        .remove = remove_entry,
        .collect_entry = collect_entry,
        .collect = collect,
        .open_port = open_port,
        .close_port = close_port,
        .update_ports = update_ports,
        .set_live = set_live,
        .stop_group = stop_group,
        .destroy = destroy,
    };
    struct xdp_backend *xdp = memory_zeroed(sizeof *xdp);

    capacity = capacity ? capacity : DEFAULT_CAPACITY;
    xdp->backend.ops = &ops;
    xdp->backend.abilities = (struct abilities){capacity,  XDP_MASKS_PER_TABLE,       EDITS_ALL,
                                                EDITS_ALL, .handles_fragments = true, .gives_back = true};
    xdp_rules_init(&xdp->rules, &xdp->program, &context->tally, capacity);
    if (xdp_program_load(&xdp->program, capacity + 1, error) &&
        xdp_ports_init(&xdp->ports, loop, &xdp->program, context, error))
        return &xdp->backend;
    destroy(&xdp->backend);
    return NULL;
}
