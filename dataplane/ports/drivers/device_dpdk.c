#include "ports/drivers/device_dpdk.h"

#include <pthread.h>

#include "lib/memory.h"
#include "pipeline/frame.h"
#include "ports/drivers/eal.h"
#include "ports/drivers/ethdev_health.h"
#include "ports/drivers/ethdev_probe.h"
#include "ports/drivers/ethdev_setup.h"
#include "ports/drivers/memif_guard.h"
#include "ports/drivers/transmit_offload.h"

/* Under 17 bytes a frame can hang the queue of an Intel NIC, and under 19 mlx5 refuses it. */
#define LEAST_SAFE_SIZE 19

/* The narrowest limits of the drivers: Intel's and mlx5's. */
#define TSO_MIN_SEGMENT_SIZE 256
#define TSO_MAX_HEADERS_SIZE 192

struct dpdk_device {
    struct ethdev ethdev;
    struct ethdev_health health;
    pthread_mutex_t link_lock;     /* drivers expect one thread at a time to deal with the link */
    struct rte_eth_stats at_start; /* a port that is only restarted keeps its counts */
    struct rte_eth_stats latest;
};

static uint16_t id_of(const struct device *device)
{
    return device_dpdk_ethdev(device)->id;
}

static unsigned receive(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames)
{
    return rte_eth_rx_burst(id_of(device), queue, frames, BURST);
}

/* Returns how many frames are left. */
static unsigned join_chains(struct rte_mempool *large_buffers, struct rte_mbuf **frames, unsigned n,
                            struct transmit_loss *loss)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < n; i++) {
        struct rte_mbuf *frame = frames[i];

        frames[kept] = frame->nb_segs > 1 ? frame_copy(large_buffers, frame) : frame;
        if (!frames[kept])
            device_lose(loss, frame);
        if (frames[kept] != frame)
            rte_pktmbuf_free(frame);
        kept += frames[kept] != NULL;
    }
    return kept;
}

static bool takes_gso_frame(const struct device *device, const struct rte_mbuf *frame,
                            const struct gso_frame_layout *layout)
{
    const struct ethdev *ethdev = device_dpdk_ethdev(device);

    if (!(device->offloads & DEVICE_CHECKSUM) || !transmit_offload_can_describe(frame, layout))
        return false;
    if (gso_frame_is_single(frame, layout))
        return frame->pkt_len <= device->max_frame_size && frame->nb_segs <= device->max_segments;
    if (nic_driver_has(ethdev->driver, NIC_NO_IPV6_TSO) && layout->transport - layout->network == IPV6_SIZE)
        return false;
    return device->offloads & DEVICE_TSO && frame->nb_segs <= ethdev->max_tso_segments &&
           layout->segment_size >= TSO_MIN_SEGMENT_SIZE && layout->payload <= TSO_MAX_HEADERS_SIZE &&
           layout->payload + layout->segment_size <= device->max_frame_size;
}

static __attribute__((noinline)) bool make_fit(const struct ethdev *ethdev, unsigned queue,
                                               struct rte_mbuf *frame)
{
    static const uint8_t zeros[ETH_ZLEN];

    if (!gso_frame_is(frame))
        return frame_append(frame, zeros, ETH_ZLEN - frame->pkt_len);
    transmit_offload_describe(frame, ethdev->transmit_offloads & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM);
    return rte_eth_tx_prepare(ethdev->id, queue, &frame, 1) == 1;
}

/* Returns how many frames are left. */
static unsigned prepare(const struct ethdev *ethdev, unsigned queue, struct rte_mbuf **frames, unsigned n,
                        struct transmit_loss *loss)
{
    const unsigned least = ethdev->is_virtual ? 0 : LEAST_SAFE_SIZE;
    unsigned kept = 0;

    for (unsigned i = 0; i < n; i++) {
        struct rte_mbuf *frame = frames[i];

        if (LIKELY(frame->pkt_len >= least && !gso_frame_is(frame)) || make_fit(ethdev, queue, frame)) {
            frames[kept++] = frame;
        } else {
            device_lose(loss, frame);
            rte_pktmbuf_free(frame);
        }
    }
    return kept;
}

static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    const struct ethdev *ethdev = device_dpdk_ethdev(device);

    if (!ethdev->is_virtual || ethdev->transmit_offloads)
        n = prepare(ethdev, queue, frames, n, loss);
    if (ethdev->large_buffers)
        n = join_chains(ethdev->large_buffers, frames, n, loss);
    for (unsigned i = rte_eth_tx_burst(ethdev->id, queue, frames, n); i < n; i++) {
        device_lose(loss, frames[i]);
        rte_pktmbuf_free(frames[i]);
    }
}

static bool read_link(struct device *device, struct device_link *link)
{
    struct dpdk_device *dpdk = (struct dpdk_device *)device;
    struct rte_eth_link state = {0};

    *link = (struct device_link){.n_events = dpdk->health.n_events};
    /* After a reset, drivers go on reporting the link that they last saw. */
    if (dpdk->health.state != ETHDEV_SOUND)
        return true;
    if (pthread_mutex_trylock(&dpdk->link_lock) != 0)
        return false;
    link->has_carrier =
        rte_eth_link_get_nowait(id_of(device), &state) == 0 && state.link_status == RTE_ETH_LINK_UP;
    pthread_mutex_unlock(&dpdk->link_lock);
    link->speed_mbps = state.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : state.link_speed;
    return true;
}

static void set_link(struct device *device, bool up)
{
    struct dpdk_device *dpdk = (struct dpdk_device *)device;

    if (dpdk->health.state != ETHDEV_SOUND)
        return;
    pthread_mutex_lock(&dpdk->link_lock);
    if (up)
        rte_eth_dev_set_link_up(id_of(device));
    else
        rte_eth_dev_set_link_down(id_of(device));
    pthread_mutex_unlock(&dpdk->link_lock);
}

static bool is_attached(struct device *device)
{
    return ethdev_health_check(&((struct dpdk_device *)device)->health) <= ETHDEV_RECOVERING;
}

/* Some drivers ask their firmware, which may not answer. */
static void add_losses(struct device *device, struct device_losses *losses)
{
    struct dpdk_device *dpdk = (struct dpdk_device *)device;
    struct rte_eth_stats counts;

    if (dpdk->health.state == ETHDEV_SOUND && rte_eth_stats_get(id_of(device), &counts) == 0) {
        dpdk->latest.imissed = MAX(dpdk->latest.imissed, counts.imissed);
        dpdk->latest.ierrors = MAX(dpdk->latest.ierrors, counts.ierrors);
        dpdk->latest.oerrors = MAX(dpdk->latest.oerrors, counts.oerrors);
    }
    losses->receive_drops += dpdk->latest.imissed - dpdk->at_start.imissed;
    losses->receive_errors += dpdk->latest.ierrors - dpdk->at_start.ierrors;
    if (!dpdk->ethdev.is_virtual) /* those count what they hand back, which the switch has counted */
        losses->send_errors += dpdk->latest.oerrors - dpdk->at_start.oerrors;
}

/* Whether the port can be started again as it is. Closing it instead would leak the mbufs of a reset iavf,
 * and lose it for good if its hardware has other ports. */
static bool restore(const struct dpdk_device *dpdk)
{
    if (dpdk->health.state == ETHDEV_NEEDS_RESTART)
        return rte_eth_dev_stop(dpdk->ethdev.id) == 0;
    return dpdk->health.state == ETHDEV_NEEDS_RESET && rte_eth_dev_reset(dpdk->ethdev.id) == 0;
}

static void close_device(struct device *device)
{
    struct dpdk_device *dpdk = (struct dpdk_device *)device;
    struct ethdev *ethdev = &dpdk->ethdev;

    ethdev_health_end(&dpdk->health);
    if (ethdev->is_memif) {
        memif_guard_close(ethdev->id);
    } else if (!restore(dpdk)) {
        rte_eth_dev_stop(ethdev->id);
        rte_eth_dev_close(ethdev->id);
    }
    ethdev_probe_release(ethdev->id, ethdev->hardware);
    ethdev_setup_release(ethdev);
    pthread_mutex_destroy(&dpdk->link_lock);
    free(dpdk);
}

static const struct device_ops dpdk_ops = {
    .receive = receive,
    .transmit = transmit,
    .takes_gso_frame = takes_gso_frame,
    .read_link = read_link,
    .set_link = set_link,
    .is_attached = is_attached,
    .add_losses = add_losses,
    .close = close_device,
};

bool device_dpdk_is(const struct device *device)
{
    return device->ops == &dpdk_ops;
}

static struct device *start(uint16_t id, const char *devargs, const struct dpdk_settings *settings,
                            struct error *error)
{
    struct dpdk_device *dpdk = memory_aligned(sizeof *dpdk);

    dpdk->ethdev = (struct ethdev){.device.ops = &dpdk_ops, .id = id, .is_memif = memif_guard_add(id)};
    pthread_mutex_init(&dpdk->link_lock, NULL);
    ethdev_health_listen(&dpdk->health, &dpdk->ethdev, settings->link_changed);
    if (!ethdev_setup_start(&dpdk->ethdev, devargs, settings, error)) {
        close_device(&dpdk->ethdev.device);
        return NULL;
    }
    ethdev_health_begin(&dpdk->health);
    rte_eth_stats_get(id, &dpdk->at_start);
    dpdk->latest = dpdk->at_start;
    return &dpdk->ethdev.device;
}

struct device *device_dpdk_open(const char *devargs, const struct dpdk_settings *settings,
                                struct error *error)
{
    struct device *device = NULL;
    uint16_t id;

    eal_hold_complaints();
    if (ethdev_probe_take(devargs, &id, error))
        device = start(id, devargs, settings, error);
    eal_log_complaints();
    return device;
}
