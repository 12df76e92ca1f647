#include "devices.h"

#include "lib/hash_set.h"
#include "lib/loop_thread.h"
#include "lib/memory.h"
#include "pipeline/frame.h"
#include "ports/drivers/device_dpdk.h"
#include "ports/drivers/device_vhost.h"
#include "ports/drivers/kernel_frames.h"
#include "ports/drivers/virtual_mac.h"
#include "script.h"
#include "wrap.h"

#define MAX_TAPS 16

struct tap {
    struct device device;
    bool is_up;
    bool has_carrier;
};

struct link_monitor {
    link_change_fn *on_change; /* the control thread's */
    void *context;
    link_carrier_fn *on_carrier;
    void *carrier_context;
    int n_taps;
    struct tap taps[1 + MAX_TAPS]; /* by interface index */
};

uint64_t devices_digest;

static struct link_monitor links;

static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    REQUIRE(n <= BURST);
    for (unsigned i = 0; i < n; i++) {
        uint64_t hash = device->link_index;
        struct kernel_frame io;
        const char *flaw;

        if (rte_mbuf_check(frames[i], true, &flaw) != 0)
            script_fail("a transmitted mbuf is unsound: %s", flaw);
        REQUIRE(frames[i]->pkt_len >= ETH_HLEN);
        kernel_frames_describe(frames[i], &io);
        for (unsigned part = 0; part < io.n_parts; part++)
            hash = hash_bytes(hash, io.parts[part].iov_base, io.parts[part].iov_len);
        devices_digest += hash;
    }
    rte_pktmbuf_free_bulk(frames, n);
}

static bool is_attached(struct device *device)
{
    return device->ops;
}

static void close_device(struct device *device)
{
    *device = (struct device){0};
}

/* The second takes none, like a NIC without offloads. */
static bool takes_gso_frame(const struct device *device, const struct rte_mbuf *frame,
                            const struct gso_frame_layout *layout)
{
    return device->link_index != 2 && kernel_frames_takes_gso_frame(device, frame, layout);
}

WRAP(struct device *, device_tap_open, const char *name, const uint8_t mac[ETH_ALEN], struct error *error)
{
    static const struct device_ops ops = {.transmit = transmit,
                                          .takes_gso_frame = takes_gso_frame,
                                          .is_attached = is_attached,
                                          .close = close_device};
    struct tap *tap;

    if (links.n_taps == MAX_TAPS) {
        error_format(error, "there are too many taps");
        return NULL;
    }
    tap = &links.taps[++links.n_taps];
    kernel_frames_init_device(&tap->device, &ops, links.n_taps);
    tap->has_carrier = true;
    return &tap->device;
}

WRAP(struct device *, device_dpdk_open, const char *devargs, const struct dpdk_settings *settings,
     struct error *error)
{
    error_format(error, "there is no such device");
    return NULL;
}

WRAP(struct device *, device_vhost_open, const char *socket, unsigned n_threads, int link_changed,
     struct error *error)
{
    error_format(error, "there is no such socket");
    return NULL;
}

WRAP(bool, device_vhost_suits, const char *devargs)
{
    return false;
}

/* These would read the machine's ID. */
WRAP(void, virtual_mac_for_tap, const char *name, uint8_t mac[ETH_ALEN])
{
    memset(mac, 2, ETH_ALEN);
}

WRAP(void, virtual_mac_for_local_port, uint64_t dpid, uint8_t mac[ETH_ALEN])
{
    memset(mac, 2, ETH_ALEN);
}

/* Its owner then runs each call itself, so an input always takes the same course. */
WRAP(bool, loop_thread_start, struct loop_thread *thread, struct error *error)
{
    return true;
}

/* The control thread opens one first, and the carrier watch shares it. */
WRAP(struct link_monitor *, link_monitor_open, struct event_base *loop, link_change_fn *on_change,
     void *context, struct error *error)
{
    if (links.on_change)
        links.carrier_context = context;
    else
        links = (struct link_monitor){on_change, context};
    return &links;
}

WRAP(void, link_monitor_follow_carrier, struct link_monitor *monitor, link_carrier_fn *on_carrier)
{
    monitor->on_carrier = on_carrier;
}

WRAP(void, link_monitor_catch_up, struct link_monitor *monitor)
{
}

WRAP(void, link_monitor_close, struct link_monitor *monitor)
{
    *monitor = (struct link_monitor){0};
}

WRAP(bool, link_monitor_query, struct link_monitor *monitor, const char *name, int index,
     struct link_info *info)
{
    const struct tap *tap = &monitor->taps[index];

    *info = (struct link_info){.index = index,
                               .mac = {2, 0, 0, 0, 0, index},
                               .mtu = ETH_DATA_LEN,
                               .is_ethernet = true,
                               .is_up = tap->is_up,
                               .has_carrier = tap->is_up && tap->has_carrier};
    return !name;
}

WRAP(bool, link_monitor_set_up, struct link_monitor *monitor, int index, bool up, struct error *error)
{
    monitor->taps[index].is_up = up;
    return true;
}

WRAP(bool, link_monitor_set_mtu, struct link_monitor *monitor, int index, unsigned mtu)
{
    return true;
}

WRAP(uint32_t, link_monitor_speed_mbps, struct link_monitor *monitor, const char *name)
{
    return 10000;
}

void devices_set_carrier(struct switch_port *port, bool has_carrier)
{
    int index = port->device->link_index;

    links.taps[index].has_carrier = has_carrier;
    links.on_carrier(links.carrier_context, index,
                     has_carrier && links.taps[index].is_up ? LINK_UP : LINK_DOWN);
    links.on_change(links.context, "", index);
}
