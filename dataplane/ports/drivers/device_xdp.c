/* A Linux interface through AF_XDP, one socket for each receive queue. DPDK's net_af_xdp will not do
 * here: it has no descriptor to sleep on, no jumbo frames, and leaves its program behind when killed. */
#include <errno.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xdp/libxdp.h>
#include <xdp/xsk.h>

#include "lib/libbpf_log.h"
#include "lib/memory.h"
#include "pipeline/frame.h"
#include "pipeline/partial_checksum.h"
#include "ports/drivers/device.h"
#include "ports/drivers/xdp_redirect.h"

/* Frames of several chunks, since Linux 6.6. */
#ifndef XDP_USE_SG
#define XDP_USE_SG (1 << 4)
#define XDP_PKT_CONTD (1 << 0)
#endif

#define CHUNK_SIZE 2048
#define MAX_CHUNKS_PER_FRAME 16
#define RING_SIZE 512 /* and so many chunks for each direction */
#define AREA_SIZE ((size_t)2 * RING_SIZE * CHUNK_SIZE)

/* The kernel frees a closed socket's queue a little later, which a quick restart has to wait for. */
#define BUSY_RETRIES 40
#define BUSY_PAUSE_US 25000

struct xdp_queue {
    uint8_t *area;
    struct xsk_umem *umem;
    struct xsk_socket *socket;
    _Alignas(CACHE_LINE) struct xsk_ring_cons received;
    struct xsk_ring_prod fill;
    _Alignas(CACHE_LINE) struct xsk_ring_prod to_send;
    struct xsk_ring_cons completed;
    unsigned n_free;
    uint32_t free_chunks[RING_SIZE];
};

struct xdp_device {
    struct device device;
    struct xdp_redirect redirect;
    int promiscuous_socket;
    bool peer_skips_checksums; /* as a veth's does, with no sign of it in XDP */
    bool was_unbound;
    unsigned max_chunks; /* in one frame */
    struct xdp_queue queues[];
};

static int descriptor(const struct device *device, unsigned queue)
{
    return xsk_socket__fd(((const struct xdp_device *)device)->queues[queue].socket);
}

/* Copies the next frame out of the ring, in which it is whole, and gives its chunks back. */
static struct rte_mbuf *take_frame(struct xdp_queue *queue, struct rte_mempool *pool, uint32_t at)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);
    bool continues;

    do {
        const struct xdp_desc *chunk = xsk_ring_cons__rx_desc(&queue->received, at);
        uint32_t fill_at = 0;

        if (frame && !frame_append(frame, queue->area + chunk->addr, chunk->len)) {
            rte_pktmbuf_free(frame);
            frame = NULL;
        }
        continues = chunk->options & XDP_PKT_CONTD;
        if (xsk_ring_prod__reserve(&queue->fill, 1, &fill_at)) {
            *xsk_ring_prod__fill_addr(&queue->fill, fill_at) = chunk->addr - chunk->addr % CHUNK_SIZE;
            xsk_ring_prod__submit(&queue->fill, 1);
        }
        xsk_ring_cons__release(&queue->received, 1);
    } while (continues && xsk_ring_cons__peek(&queue->received, 1, &at));
    return frame;
}

static void wake_driver(const struct xdp_queue *queue)
{
    if (xsk_ring_prod__needs_wakeup(&queue->fill))
        recv(xsk_socket__fd(queue->socket), NULL, 0, MSG_DONTWAIT);
}

static unsigned receive(struct device *device, unsigned number, struct intake *intake,
                        struct rte_mbuf **frames)
{
    struct xdp_device *xdp = (struct xdp_device *)device;
    struct xdp_queue *queue = &xdp->queues[number];
    unsigned n = 0;
    uint32_t at;

    for (unsigned i = 0; i < BURST && xsk_ring_cons__peek(&queue->received, 1, &at); i++) {
        frames[n] = take_frame(queue, intake->pool, at);
        if (!frames[n]) {
            intake->n_without_buffer++;
            continue;
        }
        if (xdp->peer_skips_checksums)
            partial_checksum_finish_if_found(frames[n]);
        n++;
    }
    wake_driver(queue);
    return n;
}

static void send_submitted(struct xdp_queue *queue)
{
    uint32_t at = 0;
    unsigned n;

    /* One call sends a few dozen. */
    for (unsigned calls = 0; calls < RING_SIZE / 16; calls++) {
        if (sendto(xsk_socket__fd(queue->socket), NULL, 0, MSG_DONTWAIT, NULL, 0) == 0 ||
            (errno != EAGAIN && errno != EBUSY))
            break;
    }
    n = xsk_ring_cons__peek(&queue->completed, RING_SIZE, &at);
    for (unsigned i = 0; i < n; i++)
        queue->free_chunks[queue->n_free++] = *xsk_ring_cons__comp_addr(&queue->completed, at + i);
    xsk_ring_cons__release(&queue->completed, n);
}

static bool submit_frame(struct xdp_queue *queue, const struct rte_mbuf *frame)
{
    unsigned n_chunks = howmany(frame->pkt_len, CHUNK_SIZE);
    uint32_t at;

    if (queue->n_free < n_chunks)
        send_submitted(queue);
    if (queue->n_free < n_chunks || !xsk_ring_prod__reserve(&queue->to_send, n_chunks, &at))
        return false;
    for (unsigned i = 0; i < n_chunks; i++) {
        struct xdp_desc *chunk = xsk_ring_prod__tx_desc(&queue->to_send, at + i);

        chunk->addr = queue->free_chunks[--queue->n_free];
        chunk->len = MIN(CHUNK_SIZE, frame->pkt_len - i * CHUNK_SIZE);
        chunk->options = i + 1 < n_chunks ? XDP_PKT_CONTD : 0;
        frame_read(frame, i * CHUNK_SIZE, chunk->len, queue->area + chunk->addr);
    }
    xsk_ring_prod__submit(&queue->to_send, n_chunks);
    return true;
}

static void transmit(struct device *device, unsigned number, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    struct xdp_queue *queue = &((struct xdp_device *)device)->queues[number];

    for (unsigned i = 0; i < n; i++) {
        if (!submit_frame(queue, frames[i]))
            device_lose(loss, frames[i]);
    }
    send_submitted(queue);
    rte_pktmbuf_free_bulk(frames, n);
}

static bool is_attached(struct device *device)
{
    struct xdp_device *xdp = (struct xdp_device *)device;
    int pending = 0;
    socklen_t size = sizeof pending;

    getsockopt(descriptor(device, 0), SOL_SOCKET, SO_ERROR, &pending, &size);
    xdp->was_unbound |= pending == ENETDOWN;
    return !xdp->was_unbound;
}

/* Nothing between the socket and the driver checks it. */
static void note_mtu(struct device *device, unsigned mtu)
{
    device->max_frame_size = MIN(mtu + LINK_OVERHEAD, ((struct xdp_device *)device)->max_chunks * CHUNK_SIZE);
}

static void add_losses(struct device *device, struct device_losses *losses)
{
    for (unsigned queue = 0; queue < device->n_receive_queues; queue++) {
        struct xdp_statistics counts = {0};
        socklen_t size = sizeof counts;

        getsockopt(descriptor(device, queue), SOL_XDP, XDP_STATISTICS, &counts, &size);
        losses->receive_drops += counts.rx_dropped + counts.rx_ring_full;
        losses->send_errors += counts.tx_invalid_descs;
    }
}

static void close_queue(struct xdp_queue *queue)
{
    if (queue->socket)
        xsk_socket__delete(queue->socket);
    if (queue->umem)
        xsk_umem__delete(queue->umem);
    if (queue->area)
        munmap(queue->area, AREA_SIZE);
    *queue = (struct xdp_queue){0};
}

static void close_device(struct device *device)
{
    struct xdp_device *xdp = (struct xdp_device *)device;

    xdp_redirect_detach(&xdp->redirect);
    for (unsigned i = 0; i < device->n_receive_queues; i++)
        close_queue(&xdp->queues[i]);
    close(xdp->promiscuous_socket);
    free(xdp);
}

static const struct device_ops xdp_ops = {
    .receive = receive,
    .transmit = transmit,
    .descriptor = descriptor,
    .is_attached = is_attached,
    .note_mtu = note_mtu,
    .add_losses = add_losses,
    .close = close_device,
};

/* Returns 0 or a negative errno. */
static int open_queue(struct xdp_queue *queue, const char *name, unsigned number, uint16_t bind_flags)
{
    struct xsk_umem_config chunks = {
        .fill_size = 2 * RING_SIZE, .comp_size = RING_SIZE, .frame_size = CHUNK_SIZE};
    /* Without need-wakeup, a zero-copy driver whose ring is longer than the fill ring spins in the kernel.
     * With it, the driver waits for wake_driver(). */
    struct xsk_socket_config rings = {.rx_size = RING_SIZE,
                                      .tx_size = RING_SIZE,
                                      .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
                                      .bind_flags = bind_flags | XDP_USE_NEED_WAKEUP};
    uint32_t at = 0;
    int result;

    queue->area = memory_reserve(AREA_SIZE);
    result = xsk_umem__create(&queue->umem, queue->area, AREA_SIZE, &queue->fill, &queue->completed, &chunks);
    if (result == 0)
        result = xsk_socket__create(&queue->socket, name, number, queue->umem, &queue->received,
                                    &queue->to_send, &rings);
    if (result != 0) {
        close_queue(queue);
        return result;
    }
    xsk_ring_prod__reserve(&queue->fill, RING_SIZE, &at);
    for (unsigned i = 0; i < RING_SIZE; i++) {
        *xsk_ring_prod__fill_addr(&queue->fill, at + i) = (uint64_t)i * CHUNK_SIZE;
        queue->free_chunks[queue->n_free++] = (RING_SIZE + i) * CHUNK_SIZE;
    }
    xsk_ring_prod__submit(&queue->fill, RING_SIZE);
    return 0;
}

static bool add_queue(struct xdp_device *xdp, const char *name, unsigned number, struct error *error)
{
    uint16_t flags = XDP_USE_SG;
    unsigned retries = 0;
    int result;

    while ((result = open_queue(&xdp->queues[number], name, number, flags)) != 0) {
        if (result == -EBUSY && retries++ < BUSY_RETRIES)
            usleep(BUSY_PAUSE_US);
        else if (result != -EBUSY && flags)
            flags = 0;
        else
            return ERROR_SET(error, "cannot bind an AF_XDP socket to queue %u: %s; leave out xdp:", number,
                             strerror(-result));
    }
    xdp->max_chunks = flags ? MAX_CHUNKS_PER_FRAME : 1;
    return xdp_redirect_add_socket(&xdp->redirect, number, descriptor(&xdp->device, number), error);
}

static PRINTF_LIKE(2, 0) int write_log(enum libxdp_print_level level, const char *format, va_list arguments)
{
    return libbpf_log_write(level == LIBXDP_WARN ? LIBBPF_WARN : LIBBPF_DEBUG, format, arguments);
}

struct device *device_xdp_open(const struct link_info *link, unsigned n_queues, struct error *error)
{
    int promiscuous_socket = device_packet_promiscuous_socket(link, error);
    struct xdp_device *xdp;
    bool good;

    if (promiscuous_socket < 0)
        return NULL;
    libbpf_log_start();
    libxdp_set_print(write_log);
    xdp = memory_aligned(sizeof *xdp + n_queues * sizeof xdp->queues[0]);
    xdp->device = (struct device){.ops = &xdp_ops,
                                  .n_receive_queues = n_queues,
                                  .n_transmit_queues = n_queues,
                                  .max_segments = UINT16_MAX,
                                  .numa_node = ANY_NUMA_NODE,
                                  .has_transmit_rings = !link->is_veth,
                                  .link_index = link->index};
    xdp->promiscuous_socket = promiscuous_socket;
    xdp->peer_skips_checksums = link->is_veth;
    good = xdp_redirect_attach(&xdp->redirect, link->index, n_queues, error);
    for (unsigned i = 0; good && i < n_queues; i++)
        good = add_queue(xdp, link->name, i, error);
    if (good)
        return &xdp->device;
    close_device(&xdp->device);
    return NULL;
}
