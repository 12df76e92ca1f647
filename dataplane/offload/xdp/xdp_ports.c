#include "offload/xdp/xdp_ports.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/timer.h"
#include "offload/xdp/xdp_link.h"

/* A notice may be that of a cut, and then the failover must not wait for this thread. */
#define RECHECK_DELAY_MS 4

_Static_assert(XDP_RESERVED_TYPES == MAX_RESERVED_TYPES && XDP_PORT_NUMBERS == PORT_NUMBERS, "sized alike");

/* A port's `in_device`. */
struct attachment {
    struct xdp_link link;
    int descriptor; /* -1 if the program is not attached. It leaves with this, even after SIGKILL */
    uint32_t slot;
    bool may_have_changed;
    uint8_t flags; /* those that hold for as long as it is attached */
    struct total seen[XDP_PORT_COUNTERS];
};

static struct xdp_port *record_of(const struct xdp_ports *ports, const struct offload_port *port)
{
    return &ports->program->whole->ports[port->port->port.number];
}

static struct attachment *attachment_of(const struct offload_port *port)
{
    struct attachment *attachment = port->in_device;

    return attachment && attachment->descriptor >= 0 ? attachment : NULL;
}

static void publish_port(const struct xdp_ports *ports, const struct offload_port *port)
{
    const struct attachment *attachment = attachment_of(port);
    struct xdp_port *record = record_of(ports, port);

    if (!attachment)
        return;
    record->mtu = attachment->link.mtu;
    __atomic_store_n(&record->flags,
                     attachment->flags | (offload_port_receives(port) ? XDP_PORT_RECEIVES : 0) |
                         (offload_port_sends(port) ? XDP_PORT_SENDS : 0),
                     __ATOMIC_RELEASE);
}

void xdp_ports_update(const struct xdp_ports *ports)
{
    const struct reserved_frames *reserved = &ports->context->reserved;
    const struct offload_port *port;

    for (unsigned i = 0; i < XDP_RESERVED_TYPES; i++)
        ports->program->whole->reserved_types[i] = htobe16(reserved->types[i]);
    ports->program->whole->reserved_udp_port = htobe16(reserved->udp_port);
    TAILQ_FOREACH (port, &ports->context->ports, siblings)
        publish_port(ports, port);
    xdp_program_synchronize(ports->program);
}

static void set_faults(struct offload_port *port, const char *receive_fault, const char *send_fault)
{
    const uint16_t number = port->port->port.number;
    const char *name = port->port->spec.name;

    if (receive_fault && receive_fault != port->receive_fault)
        LOG_WARNING("port %u (%s): XDP does not receive from it: %s", number, name, receive_fault);
    if (send_fault && send_fault != port->send_fault && send_fault != receive_fault)
        LOG_WARNING("port %u (%s): XDP does not send to it: %s", number, name, send_fault);
    port->receive_fault = receive_fault;
    port->send_fault = send_fault;
}

static int create_link(const struct xdp_ports *ports, int index, uint32_t mode)
{
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = mode);

    return bpf_link_create(ports->program->descriptor, index, BPF_XDP, &options);
}

/* Returns why it could not. */
static const char *attach(const struct xdp_ports *ports, struct offload_port *port,
                          struct attachment *attachment)
{
    const uint32_t number = port->port->port.number;
    const int index = attachment->link.index;
    const bool is_veth = attachment->link.peer_index;
    int descriptor = create_link(ports, index, XDP_FLAGS_DRV_MODE);
    const bool is_native = descriptor >= 0;

    if (!is_native && descriptor != -EBUSY && descriptor != -EEXIST)
        descriptor = create_link(ports, index, XDP_FLAGS_SKB_MODE);
    if (descriptor < 0)
        return descriptor == -EBUSY || descriptor == -EEXIST ? "it has another XDP program"
                                                             : "the program cannot be attached";
    attachment->descriptor = descriptor;
    attachment->flags =
        (is_native ? XDP_PORT_IS_NATIVE : 0) | (is_veth || !is_native ? XDP_PORT_IS_VIRTUAL : 0);
    if (is_veth || (is_native && interface_takes_redirects(index)))
        attachment->flags |= XDP_PORT_TAKES_NATIVE;
    record_of(ports, port)->interface = index;
    record_of(ports, port)->slot = attachment->slot;
    bpf_map_update_elem(ports->program->interfaces, &index, &number, BPF_ANY);
    port->mode = is_native ? "native" : "generic";
    return NULL;
}

/* The program forwards nothing for the port before xdp_ports_update(). */
static void attach_if_fit(const struct xdp_ports *ports, struct offload_port *port)
{
    struct attachment *attachment = port->in_device;
    const char *fault;

    xdp_link_prepare(&attachment->link, port->device->link_index);
    fault =
        attachment->link.hides_something ? attachment->link.receive_fault : attach(ports, port, attachment);
    if (fault) {
        xdp_link_restore(&attachment->link);
        set_faults(port, fault, fault);
    } else {
        set_faults(port, attachment->link.receive_fault, attachment->link.send_fault);
    }
}

void xdp_ports_open(struct xdp_ports *ports, struct offload_port *port)
{
    struct attachment *attachment;
    uint32_t slot;

    if (port->port->spec.kind != PORT_KIND_LINUX) {
        port->receive_fault = port->send_fault = "it is not a plain Linux interface";
        return;
    }
    if (!number_pool_take(&ports->slots, &slot)) {
        const char *fault = "the program has all the ports that it can take";

        set_faults(port, fault, fault);
        return;
    }
    attachment = port->in_device = memory_zeroed(sizeof *attachment);
    attachment->descriptor = -1;
    attachment->slot = slot;
    attach_if_fit(ports, port);
}

static void collect_port(const struct xdp_ports *ports, const struct offload_port *port)
{
    struct attachment *attachment = attachment_of(port);
    struct tally *tally = &ports->context->tally;
    struct total gains[XDP_PORT_COUNTERS];

    if (!attachment)
        return;
    for (unsigned i = 0; i < XDP_PORT_COUNTERS; i++) {
        gains[i] = tally_gain(&attachment->seen[i],
                              xdp_program_count(ports->program, XDP_COUNTER_OF_PORT(attachment->slot, i)));
    }
    tally_received(tally, port->port, gains[XDP_RECEIVED]);
    tally_sent(tally, port->port, gains[XDP_SENT]);
    tally_dropped(tally, NULL, DROP_NO_OUTPUT, gains[XDP_DROPPED].packets);
}

void xdp_ports_collect(const struct xdp_ports *ports)
{
    const struct offload_port *port;

    TAILQ_FOREACH (port, &ports->context->ports, siblings)
        collect_port(ports, port);
}

void xdp_ports_close(struct xdp_ports *ports, struct offload_port *port)
{
    struct attachment *attachment = port->in_device;

    if (attachment_of(port)) {
        __atomic_store_n(&record_of(ports, port)->flags, 0, __ATOMIC_RELEASE);
        xdp_program_synchronize(ports->program);
        collect_port(ports, port);
        for (unsigned i = 0; i < XDP_PORT_COUNTERS; i++)
            xdp_program_clear(ports->program, XDP_COUNTER_OF_PORT(attachment->slot, i));
        close(attachment->descriptor);
        bpf_map_delete_elem(ports->program->interfaces, &attachment->link.index);
        xdp_link_restore(&attachment->link);
    }
    if (attachment)
        number_pool_return(&ports->slots, attachment->slot);
    free(attachment);
}

/* A port that was unfit when it was opened is tried again if its peer could not be reached then. */
static void recheck(const struct xdp_ports *ports, struct offload_port *port)
{
    struct attachment *attachment = port->in_device;
    const bool was_hidden = attachment->link.is_peer_hidden;

    attachment->may_have_changed = false;
    xdp_link_check(&attachment->link);
    if (attachment_of(port))
        set_faults(port, attachment->link.receive_fault, attachment->link.send_fault);
    else if (was_hidden && !attachment->link.is_peer_hidden)
        attach_if_fit(ports, port);
}

static void on_recheck(int fd, short events, void *context)
{
    const struct xdp_ports *ports = context;
    struct offload_port *port;

    TAILQ_FOREACH (port, &ports->context->ports, siblings) {
        if (port->in_device && ((struct attachment *)port->in_device)->may_have_changed)
            recheck(ports, port);
    }
    xdp_ports_update(ports);
    ports->context->refresh(ports->context);
}

/* The notice may be from any namespace, where the same index may be another interface's. */
static void on_link_change(void *context, const char *name, int index)
{
    const struct xdp_ports *ports = context;
    const struct offload_port *port;

    TAILQ_FOREACH (port, &ports->context->ports, siblings) {
        struct attachment *attachment = port->in_device;

        if (attachment &&
            (!name || index == attachment->link.index || index == attachment->link.peer_index)) {
            attachment->may_have_changed = true;
            timer_start_if_idle(ports->recheck, RECHECK_DELAY_MS);
        }
    }
}

bool xdp_ports_init(struct xdp_ports *ports, struct event_base *loop, const struct xdp_program *program,
                    struct offload_context *context, struct error *error)
{
    *ports = (struct xdp_ports){program, context, link_monitor_open(loop, on_link_change, ports, error)};
    ports->recheck = memory_checked(evtimer_new(loop, on_recheck, ports));
    number_pool_init(&ports->slots, 0, XDP_INTERFACES);
    return ports->links && link_monitor_watch_widely(ports->links, error);
}

void xdp_ports_release(struct xdp_ports *ports)
{
    if (ports->links)
        link_monitor_close(ports->links);
    if (ports->recheck)
        event_free(ports->recheck);
    number_pool_release(&ports->slots);
}
