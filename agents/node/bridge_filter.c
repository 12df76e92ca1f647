#include "node/bridge_filter.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <malloc.h>
#include <unistd.h>

#include <knit/bridge_filter_maps.h>

#include "bridge_filter_image.h"
#include "lib/libbpf_log.h"
#include "lib/memory.h"

#define ATTACH_TCX_INGRESS 46 /* from Linux 6.6, which is newer than Debian 12's headers */
#define FRAMES_PER_TURN 64

struct bridge_filter {
    struct agent *agent;
    enum bridge_filter_hook hook;
    struct bpf_object *object;
    int ports;

    /* The agent's thread has these. */
    struct ring_buffer *ring;
    struct event *readable;
    unsigned n_in_turn;
};

/* A negative result ends the turn, so that a flood cannot hold up the timers. */
static int on_record(void *context, void *data, size_t size)
{
    struct bridge_filter *filter = context;
    const struct bridge_filter_record *record = data;

    agent_receive(filter->agent, record->number, record->frame, size - sizeof record->number);
    return ++filter->n_in_turn < FRAMES_PER_TURN ? 0 : -EAGAIN;
}

static void on_readable(int fd, short events, void *context)
{
    struct bridge_filter *filter = context;

    filter->n_in_turn = 0;
    ring_buffer__consume(filter->ring);
}

static void move_in(struct agent *agent, void *context)
{
    struct bridge_filter *filter = context;

    filter->readable =
        memory_checked(event_new(agent_loop(agent), bpf_object__find_map_fd_by_name(filter->object, "ring"),
                                 EV_READ | EV_PERSIST, on_readable, filter));
    event_add(filter->readable, NULL);
}

static void move_out(struct agent *agent, void *filter)
{
    event_free(((struct bridge_filter *)filter)->readable);
}

static bool load(struct bridge_filter *filter)
{
    LIBBPF_OPTS(bpf_object_open_opts, options, .object_name = "knit");

    filter->object = bpf_object__open_mem(bridge_filter_image, sizeof bridge_filter_image, &options);
    if (!filter->object || bpf_object__load(filter->object) != 0)
        return false;
    filter->ports = bpf_object__find_map_fd_by_name(filter->object, "ports");
    filter->ring =
        ring_buffer__new(bpf_object__find_map_fd_by_name(filter->object, "ring"), on_record, filter, NULL);
    return filter->ring;
}

struct bridge_filter *bridge_filter_open(struct agent *agent, enum bridge_filter_hook hook,
                                         struct error *error)
{
    struct bridge_filter *filter = memory_zeroed(sizeof *filter);

    *filter = (struct bridge_filter){agent, hook};
    libbpf_log_start();
    if (!load(filter)) {
        error_format(error, "cannot load eBPF: %s; %s", strerror(errno),
                     errno == EPERM ? "grant CAP_BPF and CAP_NET_ADMIN" : "it needs Linux 5.18 or later");
        bridge_filter_close(filter);
        return NULL;
    }
    malloc_trim(0); /* what loading took */
    agent_call(agent, move_in, filter);
    return filter;
}

void bridge_filter_close(struct bridge_filter *filter)
{
    if (filter->readable)
        agent_call(filter->agent, move_out, filter);
    ring_buffer__free(filter->ring);
    bpf_object__close(filter->object);
    free(filter);
}

/* XDP is generic, since a driver's own may reset the link or turn its offloads off. */
static bool try_hook(const struct bridge_filter *filter, enum bridge_filter_hook hook,
                     struct bridge_filter_link *link)
{
    bool is_tc = hook == BRIDGE_FILTER_TC;
    const char *name = is_tc ? "knit_filter_tc" : "knit_filter_xdp";
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = is_tc ? 0 : XDP_FLAGS_SKB_MODE);

    if (filter->hook != BRIDGE_FILTER_ANY && filter->hook != hook)
        return false;
    link->hook = hook;
    link->descriptor =
        bpf_link_create(bpf_program__fd(bpf_object__find_program_by_name(filter->object, name)),
                        link->link_index, is_tc ? ATTACH_TCX_INGRESS : BPF_XDP, &options);
    return link->descriptor >= 0;
}

bool bridge_filter_attach(struct bridge_filter *filter, int link_index, struct bridge_filter_link *link,
                          struct error *error)
{
    link->link_index = link_index;
    if (try_hook(filter, BRIDGE_FILTER_TC, link) || try_hook(filter, BRIDGE_FILTER_XDP, link))
        return true;
    error_format(error, "cannot attach eBPF: %s; %s", strerror(errno),
                 link->hook == BRIDGE_FILTER_TC ? "tc needs Linux 6.6 or later"
                                                : "remove any other XDP program");
    *link = (struct bridge_filter_link){0};
    return false;
}

bool bridge_filter_claim(struct bridge_filter *filter, const struct bridge_filter_link *link, uint16_t port,
                         const struct claim *claim, struct error *error)
{
    struct bridge_filter_port entry = {0};

    bpf_map_lookup_elem(filter->ports, &link->link_index, &entry); /* to keep any counts */
    entry.number = port;
    entry.claim = *claim;
    return bpf_map_update_elem(filter->ports, &link->link_index, &entry, BPF_ANY) == 0 ||
           ERROR_SET(error, "cannot set its eBPF filter: %s", strerror(errno));
}

void bridge_filter_detach(struct bridge_filter *filter, struct bridge_filter_link *link)
{
    bpf_map_delete_elem(filter->ports, &link->link_index);
    close(link->descriptor);
    *link = (struct bridge_filter_link){0};
}

struct bridge_filter_drops bridge_filter_count_drops(const struct bridge_filter *filter,
                                                     const struct bridge_filter_link *link)
{
    struct bridge_filter_port entry = {0};

    bpf_map_lookup_elem(filter->ports, &link->link_index, &entry);
    return (struct bridge_filter_drops){entry.n_over_rate, entry.n_ring_full};
}
