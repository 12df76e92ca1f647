#include "ports/drivers/vhost_socket.h"

#include <pthread.h>
#include <rte_vhost.h>
#include <sys/stat.h>

#include "base/rcu.h"
#include "lib/listener.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "ports/drivers/eal.h"

#define BIT(number) (UINT64_C(1) << (number))
#define MAX_QUEUE_SIZE 32768

/* The start of a message (QEMU's vhost-user specification, "Message Specification"). */
#define REQUEST_GET_FEATURES 1
#define REQUEST_SET_MEM_TABLE 5
#define REQUEST_GET_PROTOCOL_FEATURES 15
#define REQUEST_GET_QUEUE_NUM 17
#define REQUEST_SEND_RARP 19
struct __attribute__((packed)) message {
    uint32_t request;
    uint32_t flags;
    uint32_t size;
    uint8_t payload[8];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* of these two */
static LIST_HEAD(, vhost_socket) sockets;
static struct vhost_socket *by_vid[RTE_MAX_VHOST_DEVICE];

/* Leaves it without memory, and so without queues, if there is none. */
static void read_guest(int vid, uint64_t features, struct guest *guest)
{
    const bool has_long_header = features & (BIT(VIRTIO_F_VERSION_1) | BIT(VIRTIO_NET_F_MRG_RXBUF));
    struct rte_vhost_memory *memory;

    if (rte_vhost_get_mem_table(vid, &memory) != 0)
        return;
    *guest = (struct guest){.header_size = has_long_header ? sizeof(struct virtio_net_hdr_mrg_rxbuf)
                                                           : sizeof(struct virtio_net_hdr),
                            .merges_buffers = features & BIT(VIRTIO_NET_F_MRG_RXBUF),
                            .has_event_indexes = features & BIT(VIRTIO_RING_F_EVENT_IDX),
                            .sends_offloads = features & BIT(VIRTIO_NET_F_CSUM),
                            .logging_vid = features & BIT(VHOST_F_LOG_ALL) ? vid : -1,
                            .n_regions = MIN(memory->nregions, GUEST_MAX_REGIONS)};
    for (unsigned i = 0; i < guest->n_regions; i++) {
        const struct rte_vhost_mem_region *region = &memory->regions[i];

        guest->regions[i] = (struct guest_region){
            region->guest_phys_addr, region->size,
            (uint8_t *)region->mmap_addr + (region->host_user_addr - (uintptr_t)region->mmap_addr)};
    }
    free(memory);
}

static bool is_mapped(const struct guest *guest, const void *start, size_t size, size_t alignment)
{
    for (const struct guest_region *region = guest->regions; region < guest->regions + guest->n_regions;
         region++) {
        const uintptr_t offset = (uintptr_t)start - (uintptr_t)region->mapped;

        if (offset < region->size && size <= region->size - offset)
            return (uintptr_t)start % alignment == 0;
    }
    return false;
}

/* The guest chooses where its rings lie. The library has checked them for the size and features of some
 * earlier moment. */
static bool read_queue(int vid, uint16_t number, const struct guest *guest, struct virtqueue *queue)
{
    const size_t event_size = guest->has_event_indexes ? sizeof(uint16_t) : 0;
    struct rte_vhost_vring ring;

    if (rte_vhost_get_vhost_vring(vid, number, &ring) != 0 || !rte_is_power_of_2(ring.size) ||
        ring.size > MAX_QUEUE_SIZE ||
        !is_mapped(guest, ring.desc, ring.size * sizeof *ring.desc, VRING_DESC_ALIGN_SIZE) ||
        !is_mapped(guest, ring.avail,
                   sizeof *ring.avail + ring.size * sizeof ring.avail->ring[0] + event_size,
                   VRING_AVAIL_ALIGN_SIZE) ||
        !is_mapped(guest, ring.used, sizeof *ring.used + ring.size * sizeof ring.used->ring[0],
                   VRING_USED_ALIGN_SIZE))
        return false;
    /* The used ring tells where the last switch stopped, even if that was killed. */
    *queue = (struct virtqueue){guest,     ring.desc, ring.avail,     ring.used,
                                ring.size, number,    ring.used->idx, ring.callfd};
    if (!guest->has_event_indexes)
        ring.used->flags = VRING_USED_F_NO_NOTIFY; /* workers poll */
    return true;
}

static void add_queue(struct guest_queues *queues, struct virtqueue *queue)
{
    if (queue->number % 2 == 0) {
        queues->receiving[queues->n_receiving++] = queue;
    } else {
        queues->sending[queue->number / 2] = queue;
        queues->n_sending = queue->number / 2 + 1;
    }
}

static void withdraw(struct vhost_socket *socket)
{
    struct guest_queues *queues = atomic_exchange(&socket->queues, NULL);

    if (!queues)
        return;
    rcu_synchronize();
    /* The library tells QEMU these when the guest stops, or migrates. */
    for (const struct virtqueue *queue = queues->queues; queue < queues->queues + queues->n_queues; queue++)
        rte_vhost_set_vring_base(socket->vid, queue->number, queue->next, queue->next);
    free(queues);
}

static void publish(struct vhost_socket *socket)
{
    const unsigned n_rings = MIN(rte_vhost_get_vring_num(socket->vid), ARRAY_SIZE(socket->is_enabled));
    struct guest_queues *queues;

    withdraw(socket);
    if (!socket->is_running || !socket->has_memory)
        return;
    queues = memory_aligned(sizeof *queues + n_rings * sizeof queues->queues[0]);
    rte_vhost_get_negotiated_features(socket->vid, &queues->features);
    read_guest(socket->vid, queues->features, &queues->guest);
    for (unsigned number = 0; number < n_rings; number++) {
        struct virtqueue *queue = &queues->queues[queues->n_queues];

        if (socket->is_enabled[number] && read_queue(socket->vid, number, &queues->guest, queue)) {
            add_queue(queues, queue);
            queues->n_queues++;
        }
    }
    PUBLISH(&socket->queues, queues);
    socket->on_change(socket, queues, rte_vhost_get_numa_node(socket->vid));
}

/* These change nothing, so the queues can keep running. QEMU takes the answer to mean that its earlier
 * messages are in effect, and the library sends it before after_message(). */
static bool is_query(uint32_t request)
{
    return request == REQUEST_GET_FEATURES || request == REQUEST_GET_PROTOCOL_FEATURES ||
           request == REQUEST_GET_QUEUE_NUM;
}

static enum rte_vhost_msg_result before_message(int vid, void *raw)
{
    const struct message *message = raw;

    if (message->request == REQUEST_SEND_RARP)
        by_vid[vid]->to_announce = load_be(message->payload, ETH_ALEN);
    else if (!is_query(message->request))
        withdraw(by_vid[vid]);
    by_vid[vid]->has_memory &= message->request != REQUEST_SET_MEM_TABLE;
    return RTE_VHOST_MSG_RESULT_NOT_HANDLED;
}

/* Not called if the message has failed. */
static enum rte_vhost_msg_result after_message(int vid, void *raw)
{
    by_vid[vid]->has_memory |= ((const struct message *)raw)->request == REQUEST_SET_MEM_TABLE;
    if (!by_vid[vid]->queues)
        publish(by_vid[vid]);
    return RTE_VHOST_MSG_RESULT_NOT_HANDLED;
}

static int on_queue_change(int vid, uint16_t number, int is_enabled)
{
    struct vhost_socket *socket = by_vid[vid];

    if (number < ARRAY_SIZE(socket->is_enabled))
        socket->is_enabled[number] = is_enabled;
    publish(socket);
    return 0;
}

static int on_start(int vid)
{
    by_vid[vid]->is_running = true;
    publish(by_vid[vid]);
    return 0;
}

static void on_stop(int vid)
{
    struct vhost_socket *socket = by_vid[vid];

    socket->is_running = false;
    withdraw(socket);
    socket->on_change(socket, NULL, ANY_NUMA_NODE);
}

static int on_connection(int vid)
{
    static const struct rte_vhost_user_extern_ops hooks = {before_message, after_message};
    struct vhost_socket *socket;
    char path[PATH_MAX];
    bool is_free;

    rte_vhost_get_ifname(vid, path, sizeof path);
    pthread_mutex_lock(&lock);
    for (socket = LIST_FIRST(&sockets); socket && strcmp(socket->path, path) != 0;)
        socket = LIST_NEXT(socket, siblings);
    is_free = socket && socket->vid < 0;
    if (is_free) {
        socket->vid = vid;
        socket->has_memory = false;
        memset(socket->is_enabled, 0, sizeof socket->is_enabled);
        by_vid[vid] = socket;
    }
    pthread_mutex_unlock(&lock);
    if (!is_free)
        LOG_WARNING("%s has a guest already, so a second is turned away; give each its own port", path);
    return is_free ? rte_vhost_extern_callback_register(vid, &hooks, NULL) : -1;
}

static void on_disconnection(int vid)
{
    pthread_mutex_lock(&lock);
    by_vid[vid]->vid = -1;
    pthread_mutex_unlock(&lock);
}

static bool start(const struct vhost_socket *socket, struct vhost_options options)
{
    static const struct rte_vhost_device_ops ops = {.new_device = on_start,
                                                    .destroy_device = on_stop,
                                                    .vring_state_changed = on_queue_change,
                                                    .new_connection = on_connection,
                                                    .destroy_connection = on_disconnection};
    const uint64_t lacking =
        BIT(VIRTIO_F_RING_PACKED) | (options.offers_ufo ? 0 : BIT(VIRTIO_NET_F_HOST_UFO));

    if (rte_vhost_driver_register(socket->path, options.is_client ? RTE_VHOST_USER_CLIENT : 0) != 0)
        return false;
    rte_vhost_driver_disable_features(socket->path, lacking);
    rte_vhost_driver_callback_register(socket->path, &ops);
    if (rte_vhost_driver_start(socket->path) == 0)
        return true;
    rte_vhost_driver_unregister(socket->path);
    return false;
}

static void forget(struct vhost_socket *socket)
{
    pthread_mutex_lock(&lock);
    LIST_REMOVE(socket, siblings);
    pthread_mutex_unlock(&lock);
    free(socket->path);
}

static bool is_open(const char *path)
{
    const struct vhost_socket *socket;

    LIST_FOREACH (socket, &sockets, siblings) {
        if (strcmp(socket->path, path) == 0)
            return true;
    }
    return false;
}

/* After a failure to listen, the library would remove whatever has that name. */
static bool clear_the_way(const char *path, struct error *error)
{
    listener_remove_stale(path);
    return lstat(path, &(struct stat){0}) != 0 ||
           ERROR_SET(error,
                     "%s exists and is in use or no socket; choose another path, or add ,client if QEMU "
                     "listens there",
                     path);
}

bool vhost_socket_open(struct vhost_socket *socket, struct vhost_options options, struct error *error)
{
    bool good;

    if (is_open(options.path))
        return ERROR_SET(error, "another port has this socket; give each its own");
    if (!options.is_client && !clear_the_way(options.path, error))
        return false;
    socket->path = memory_format("%s", options.path);
    socket->vid = -1;
    pthread_mutex_lock(&lock);
    LIST_INSERT_HEAD(&sockets, socket, siblings);
    pthread_mutex_unlock(&lock);
    eal_hold_complaints();
    good = start(socket, options) ||
           ERROR_SET(error, "cannot open the socket (%s); check that its folder exists and can be written",
                     eal_complaint());
    eal_log_complaints();
    if (!good)
        forget(socket);
    return good;
}

void vhost_socket_close(struct vhost_socket *socket)
{
    rte_vhost_driver_unregister(socket->path);
    forget(socket);
}
