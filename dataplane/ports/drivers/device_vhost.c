#include "ports/drivers/device_vhost.h"

#include <linux/virtio_net.h>
#include <rte_arp.h>
#include <rte_kvargs.h>
#include <rte_tcp.h>
#include <sys/eventfd.h>
#include <sys/un.h>

#include "lib/memory.h"
#include "pipeline/flow_hash.h"
#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "ports/drivers/vhost_socket.h"
#include "ports/drivers/virtual_mac.h"

#define SPEED_MBPS 10000 /* as DPDK's driver and Open vSwitch report */

struct vhost_device {
    struct device device;
    struct vhost_socket socket;
    int link_changed;
    atomic_uint n_changes;
};

static struct guest_queues *queues_of(const struct device *device)
{
    return OBSERVE(&((const struct vhost_device *)device)->socket.queues);
}

static bool has(const struct guest_queues *queues, unsigned feature)
{
    return queues->features >> feature & 1;
}

/* For a guest that cannot announce itself after a migration, QEMU asks the switch to. */
static unsigned announce(struct vhost_socket *socket, struct intake *intake, struct rte_mbuf **frames)
{
    struct rte_ether_addr mac;

    store_be(mac.addr_bytes, ETH_ALEN, atomic_exchange(&socket->to_announce, 0));
    frames[0] = rte_net_make_rarp_packet(intake->pool, &mac);
    intake->n_without_buffer += !frames[0];
    return frames[0] != NULL;
}

static unsigned receive(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames)
{
    struct vhost_socket *socket = &((struct vhost_device *)device)->socket;
    struct guest_queues *queues = queues_of(device);

    if (UNLIKELY(OBSERVE(&socket->to_announce)) && queue == 0)
        return announce(socket, intake, frames);
    return queues && queues->sending[queue] ? virtqueue_take(queues->sending[queue], intake, frames) : 0;
}

static void fill(struct virtqueue *queue, struct rte_mbuf **frames, unsigned n, struct transmit_loss *loss)
{
    rte_spinlock_lock(&queue->lock);
    virtqueue_fill(queue, frames, n, loss);
    rte_spinlock_unlock(&queue->lock);
}

/* By the flow and not by the worker, so that the guest's CPUs share the load, and a flow keeps its order when
 * it moves to another worker. A NIC has chosen its own queue by the hash's low bits. */
static unsigned choose_queue(struct rte_mbuf *frame, unsigned n_queues)
{
    struct packet packet = {0};
    uint32_t hash = frame->hash.rss;

    if (!(frame->ol_flags & RTE_MBUF_F_RX_RSS_HASH)) {
        packet_init(&packet, frame, 0);
        parse_frame(&packet, PARSE_ALL);
        hash = flow_hash(&packet.key, packet.ip_traits & IP_FRAGMENT, 0) >> 32;
    }
    return (uint64_t)hash * n_queues >> 32;
}

static void spread(const struct guest_queues *queues, struct rte_mbuf **frames, unsigned n,
                   struct transmit_loss *loss)
{
    uint8_t choices[BURST];
    uint64_t left = 0;

    _Static_assert(BURST <= 64 && VHOST_MAX_PAIRS <= UINT8_MAX,
                   "a bit for each frame, and a byte for its queue");
    for (unsigned i = 0; i < n; i++) {
        choices[i] = choose_queue(frames[i], queues->n_receiving);
        left |= UINT64_C(1) << i;
    }
    while (left) {
        const uint8_t choice = choices[__builtin_ctzll(left)];
        struct rte_mbuf *batch[BURST];
        unsigned count = 0;

        for (unsigned i = __builtin_ctzll(left); i < n; i++) {
            if (choices[i] == choice) {
                batch[count++] = frames[i];
                left &= ~(UINT64_C(1) << i);
            }
        }
        fill(queues->receiving[choice], batch, count, loss);
    }
}

/* Never waits for the guest: what it has no room for is lost. */
static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    const struct guest_queues *queues = queues_of(device);

    if (LIKELY(queues && queues->n_receiving == 1)) {
        fill(queues->receiving[0], frames, n, loss);
    } else if (queues && queues->n_receiving > 1) {
        spread(queues, frames, n, loss);
    } else {
        for (unsigned i = 0; i < n; i++)
            device_lose(loss, frames[i]);
    }
    rte_pktmbuf_free_bulk(frames, n);
}

static bool takes_gso_frame(const struct device *device, const struct rte_mbuf *frame,
                            const struct gso_frame_layout *layout)
{
    const struct guest_queues *queues = queues_of(device);
    const uint8_t *data = rte_pktmbuf_mtod(frame, const uint8_t *);

    if (!queues || !has(queues, VIRTIO_NET_F_GUEST_CSUM))
        return false;
    if (gso_frame_is_single(frame, layout))
        return true;
    return !layout->is_udp &&
           has(queues,
               ip_version(data + layout->network) == 4 ? VIRTIO_NET_F_GUEST_TSO4 : VIRTIO_NET_F_GUEST_TSO6) &&
           (!(data[layout->transport + TCP_FLAGS_OFFSET] & RTE_TCP_CWR_FLAG) ||
            has(queues, VIRTIO_NET_F_GUEST_ECN));
}

static bool read_link(struct device *device, struct device_link *link)
{
    const struct vhost_device *vhost = (struct vhost_device *)device;

    *link = (struct device_link){vhost->socket.is_running, SPEED_MBPS, vhost->n_changes};
    return true;
}

/* The protocol has no message for it. */
static void set_link(struct device *device, bool up)
{
}

static bool is_attached(struct device *device)
{
    return true;
}

static void close_device(struct device *device)
{
    vhost_socket_close(&((struct vhost_device *)device)->socket);
    free(device);
}

static const struct device_ops vhost_ops = {
    .receive = receive,
    .transmit = transmit,
    .takes_gso_frame = takes_gso_frame,
    .read_link = read_link,
    .set_link = set_link,
    .is_attached = is_attached,
    .close = close_device,
};

static void on_change(struct vhost_socket *socket, const struct guest_queues *queues, int numa_node)
{
    struct vhost_device *vhost = CONTAINER_OF(socket, struct vhost_device, socket);

    vhost->device.n_receive_queues = queues ? MAX(1, queues->n_sending) : 1;
    vhost->device.numa_node = numa_node;
    vhost->device.offloads = (queues && has(queues, VIRTIO_NET_F_GUEST_CSUM) ? DEVICE_CHECKSUM : 0) |
                             (queues && has(queues, VIRTIO_NET_F_GUEST_TSO4) ? DEVICE_TSO : 0);
    vhost->n_changes++;
    eventfd_write(vhost->link_changed, 1);
}

static struct device *open_socket(struct vhost_options options, unsigned n_threads, int link_changed,
                                  struct error *error)
{
    struct vhost_device *vhost = memory_aligned(sizeof *vhost);

    /* Any worker may send. The control thread is no reader of RCU, and so has to pass its frames to one. */
    vhost->device = (struct device){.ops = &vhost_ops,
                                    .n_receive_queues = 1,
                                    .n_transmit_queues = n_threads,
                                    .max_frame_size = UINT16_MAX,
                                    .max_segments = UINT16_MAX,
                                    .numa_node = ANY_NUMA_NODE,
                                    .driver = "vhost-user"};
    vhost->socket.on_change = on_change;
    vhost->link_changed = link_changed;
    virtual_mac_for_vhost(options.path, vhost->device.mac);
    if (vhost_socket_open(&vhost->socket, options, error))
        return &vhost->device;
    free(vhost);
    return NULL;
}

struct device *device_vhost_open(const char *socket, unsigned n_threads, int link_changed,
                                 struct error *error)
{
    const int length = (int)strcspn(socket, ",");
    char *path = memory_format("%.*s", length, socket);
    struct device *device = open_socket((struct vhost_options){path, strcmp(socket + length, ",client") == 0},
                                        n_threads, link_changed, error);

    free(path);
    return device;
}

/* NULL if they do not suit. `queues` sets no more than the guest's own choice does here. */
static struct rte_kvargs *parse_devargs(const char *devargs)
{
    const char *comma = text_after(devargs, "net_vhost") ? strchr(devargs, ',') : NULL;
    struct rte_kvargs *options =
        comma ? rte_kvargs_parse(comma + 1, (const char *const[]){"iface", "client", "queues", NULL}) : NULL;
    const char *path = options ? rte_kvargs_get(options, "iface") : NULL;

    if (path && *path && strlen(path) < sizeof(struct sockaddr_un){0}.sun_path)
        return options;
    rte_kvargs_free(options);
    return NULL;
}

bool device_vhost_suits(const char *devargs)
{
    struct rte_kvargs *options = parse_devargs(devargs);
    const bool suits = options;

    rte_kvargs_free(options);
    return suits;
}

struct device *device_vhost_open_devargs(const char *devargs, unsigned n_threads, int link_changed,
                                         struct error *error)
{
    struct rte_kvargs *options = parse_devargs(devargs);
    const char *client = rte_kvargs_get(options, "client");
    struct device *device = open_socket(
        (struct vhost_options){rte_kvargs_get(options, "iface"), client && strcmp(client, "0") != 0, true},
        n_threads, link_changed, error);

    rte_kvargs_free(options);
    return device;
}
