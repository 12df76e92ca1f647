#include "ports/drivers/device_dpdk.h"

#include <pthread.h>
#include <rte_bus.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <rte_pci.h>
#include <sys/eventfd.h>

#include "lib/memory.h"
#include "pipeline/frame.h"
#include "ports/drivers/eal.h"
#include "ports/drivers/memif_guard.h"
#include "ports/drivers/virtual_mac.h"

#define MEMIF_DEFAULT_BUFFER_SIZE 2048
#define OWN_MBUFS_PER_THREAD (3 * DPDK_QUEUE_SIZE) /* its receive queue, a transmit queue, and caches */
#define OWN_POOL_CACHE 256

struct dpdk_device {
    struct device device;
    uint16_t id;
    bool is_memif;
    struct rte_ether_addr mac;
    int link_changed;
    pthread_mutex_t link_lock;         /* drivers expect one thread at a time to deal with the link */
    struct rte_mempool *large_buffers; /* for a driver that must not be given chains */
};

static bool is_taken[RTE_MAX_ETHPORTS];

/* Of devices that came later. Their frames may outlive them in another's queue, so these are kept for the
 * next device with that number. */
static struct rte_mempool *own_pools[RTE_MAX_ETHPORTS];

static uint16_t id_of(const struct device *device)
{
    return ((const struct dpdk_device *)device)->id;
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

static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    struct rte_mempool *large_buffers = ((struct dpdk_device *)device)->large_buffers;

    if (large_buffers && (n = join_chains(large_buffers, frames, n, loss)) == 0)
        return;
    for (unsigned i = rte_eth_tx_burst(id_of(device), queue, frames, n); i < n; i++) {
        device_lose(loss, frames[i]);
        rte_pktmbuf_free(frames[i]);
    }
}

static bool is_attached(struct device *device)
{
    return true; /* a removed one just has no carrier */
}

static void add_losses(struct device *device, struct device_losses *losses)
{
    struct rte_eth_stats counts = {0};

    rte_eth_stats_get(id_of(device), &counts);
    losses->receive_drops += counts.imissed;
    losses->receive_errors += counts.ierrors;
}

/* Runs in DPDK's interrupt thread. */
static int on_link_interrupt(uint16_t id, enum rte_eth_event_type type, void *context, void *unused)
{
    return eventfd_write(((struct dpdk_device *)context)->link_changed, 1);
}

/* So that it can be probed again. */
static void unplug_if_unused(struct rte_device *hardware)
{
    if (hardware && rte_eth_find_next_of(0, hardware) >= RTE_MAX_ETHPORTS)
        rte_dev_remove(hardware);
}

static void close_device(struct device *device)
{
    struct dpdk_device *dpdk = (struct dpdk_device *)device;
    uint16_t id = dpdk->id;
    struct rte_eth_dev_info info = {0};

    while (rte_eth_dev_callback_unregister(id, RTE_ETH_EVENT_INTR_LSC, on_link_interrupt, device) == -EAGAIN)
        sched_yield();
    rte_eth_dev_info_get(id, &info);
    if (dpdk->is_memif) {
        memif_guard_close(id);
    } else {
        rte_eth_dev_stop(id);
        rte_eth_dev_close(id);
    }
    unplug_if_unused(info.device);
    rte_mempool_free(dpdk->large_buffers);
    pthread_mutex_destroy(&dpdk->link_lock);
    is_taken[id] = false;
    free(device);
}

static const struct device_ops dpdk_ops = {
    .receive = receive,
    .transmit = transmit,
    .is_attached = is_attached,
    .add_losses = add_losses,
    .close = close_device,
};

/* The first free port of the device: some NICs have several at one address. */
static bool find_port(const char *devargs, uint16_t *found, bool *device_exists)
{
    struct rte_dev_iterator iterator;
    uint16_t id;

    RTE_ETH_FOREACH_MATCHING_DEV (id, devargs, &iterator) {
        *device_exists = true;
        if (!is_taken[id]) {
            rte_eth_iterator_cleanup(&iterator);
            *found = id;
            return true;
        }
    }
    return false;
}

/* A running DPDK finds a PCI device only by its address in full, with the domain and in lower case. */
static bool plug_in(const char *devargs)
{
    int length = (int)strcspn(devargs, ",");
    char *name = memory_format("%.*s", length, devargs);
    char in_full[PCI_PRI_STR_SIZE];
    struct rte_pci_addr address;
    bool is_pci = rte_pci_addr_parse(name, &address) == 0;
    char *whole;
    int result;

    if (is_pci)
        rte_pci_device_name(&address, in_full, sizeof in_full);
    whole = memory_format("%s%s", is_pci ? in_full : name, devargs + length);
    result = rte_dev_probe(whole);
    free(whole);
    free(name);
    return result == 0;
}

static bool probe(const char *devargs, uint16_t *id, struct error *error)
{
    bool exists = false;

    if (find_port(devargs, id, &exists))
        return true;
    if (exists)
        return ERROR_SET(error, "another port has this device; give each its own");
    if (plug_in(devargs) && find_port(devargs, id, &exists))
        return true;
    return ERROR_SET(error,
                     "DPDK cannot use the device (%s); check its arguments, that its librte-net driver is "
                     "installed, and for a NIC what knitctl doctor says of it",
                     eal_complaint());
}

static bool is_virtual(const struct rte_eth_dev_info *info)
{
    return strcmp(rte_bus_name(rte_dev_bus(info->device)), "vdev") == 0;
}

static void choose_queues(struct device *device, const struct rte_eth_dev_info *info, unsigned n_threads,
                          struct rte_eth_conf *conf)
{
    uint64_t hashed = info->flow_type_rss_offloads &
                      (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_SCTP);

    if (!hashed) {
        /* Read all the queues that its arguments asked for, and send on the one that any peer has. */
        device->n_receive_queues = MAX(1, info->nb_rx_queues);
        device->n_transmit_queues = 1;
        return;
    }
    device->n_receive_queues = MIN(n_threads, info->max_rx_queues);
    device->n_transmit_queues = MIN(n_threads, info->max_tx_queues);
    if (device->n_receive_queues > 1) {
        conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf->rx_adv_conf.rss_conf.rss_hf = hashed;
    }
}

static void choose_frame_size(struct device *device, const struct rte_eth_dev_info *info, unsigned mtu,
                              struct rte_eth_conf *conf)
{
    bool can_chain = info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER &&
                     info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    unsigned most = MIN(info->max_mtu, info->max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN);

    conf->rxmode.mtu = MAX(RTE_ETHER_MTU, MIN(mtu, can_chain ? most : RTE_ETHER_MTU));
    device->max_frame_size = conf->rxmode.mtu + LINK_OVERHEAD;
    device->max_segments = 1;
    if (device->max_frame_size + RTE_ETHER_CRC_LEN > FRAME_SEGMENT_SIZE) {
        conf->rxmode.offloads |= RTE_ETH_RX_OFFLOAD_SCATTER;
        conf->txmode.offloads |= RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
        device->max_segments =
            info->tx_desc_lim.nb_mtu_seg_max ? info->tx_desc_lim.nb_mtu_seg_max : UINT16_MAX;
    }
    /* Virtual devices copy chains of any length without saying so. */
    if (!can_chain && is_virtual(info)) {
        device->max_frame_size = UINT16_MAX;
        device->max_segments = UINT16_MAX;
    }
}

/* DPDK 22.11's memif never clears a descriptor's "continues" flag, so one frame of several buffers
 * corrupts later ones for good. Each frame must therefore fit one buffer, whose size `bsize` sets. */
static int keep_memif_frames_whole(struct dpdk_device *dpdk, const char *devargs)
{
    const char *option = strstr(devargs, ",bsize=");
    unsigned size = option ? strtoul(strchr(option, '=') + 1, NULL, 10) : MEMIF_DEFAULT_BUFFER_SIZE;
    char name[RTE_MEMPOOL_NAMESIZE];

    size = MIN(size, UINT16_MAX - RTE_PKTMBUF_HEADROOM);
    dpdk->device.max_frame_size = size;
    if (size <= FRAME_SEGMENT_SIZE) {
        dpdk->device.max_segments = 1;
        return 0;
    }
    snprintf(name, sizeof name, "large %u", dpdk->id);
    dpdk->large_buffers =
        rte_pktmbuf_pool_create(name, BURST, 0, 0, RTE_PKTMBUF_HEADROOM + size, SOCKET_ID_ANY);
    return dpdk->large_buffers ? 0 : -rte_errno;
}

static struct rte_mempool *own_pool(uint16_t id, unsigned n_threads)
{
    char name[RTE_MEMPOOL_NAMESIZE];

    snprintf(name, sizeof name, "port %u", id);
    if (!own_pools[id])
        own_pools[id] = rte_pktmbuf_pool_create(name, n_threads * OWN_MBUFS_PER_THREAD, OWN_POOL_CACHE, 0,
                                                RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    return own_pools[id];
}

/* Once interrupts are asked for, DPDK reads the link only when one comes, and with the em driver under vfio
 * they may never come. */
static bool has_link_interrupts(const struct rte_eth_dev_info *info)
{
    return *info->dev_flags & RTE_ETH_DEV_INTR_LSC && strcmp(info->driver_name, "net_e1000_em") != 0;
}

/* Returns 0 or a negative errno. */
static int start(struct dpdk_device *dpdk, const char *devargs, const struct dpdk_settings *settings)
{
    struct device *device = &dpdk->device;
    uint16_t receive_size = DPDK_QUEUE_SIZE;
    uint16_t transmit_size = DPDK_QUEUE_SIZE;
    unsigned socket = rte_eth_dev_socket_id(dpdk->id);
    struct rte_mempool *pool = settings->pool ? settings->pool : own_pool(dpdk->id, settings->n_threads);
    struct rte_eth_conf conf = {0};
    struct rte_eth_dev_info info;
    int result = pool ? rte_eth_dev_info_get(dpdk->id, &info) : -ENOMEM;

    if (result != 0)
        return result;
    device->link_index = is_virtual(&info) ? (int)info.if_index : 0;
    conf.intr_conf.lsc = has_link_interrupts(&info);
    choose_queues(device, &info, settings->n_threads, &conf);
    choose_frame_size(device, &info, settings->mtu, &conf);
    if (dpdk->is_memif)
        result = keep_memif_frames_whole(dpdk, devargs);
    /* A driver that does not negotiate delivers marks unasked, and one that refuses rejects their rules. */
    if (settings->wants_marks)
        rte_eth_rx_metadata_negotiate(dpdk->id, &(uint64_t){RTE_ETH_RX_METADATA_USER_MARK});
    if (result == 0)
        result = rte_eth_dev_configure(dpdk->id, device->n_receive_queues, device->n_transmit_queues, &conf);
    if (result == 0)
        result = rte_eth_dev_adjust_nb_rx_tx_desc(dpdk->id, &receive_size, &transmit_size);
    for (unsigned queue = 0; result == 0 && queue < device->n_receive_queues; queue++)
        result = rte_eth_rx_queue_setup(dpdk->id, queue, receive_size, socket, NULL, pool);
    for (unsigned queue = 0; result == 0 && queue < device->n_transmit_queues; queue++)
        result = rte_eth_tx_queue_setup(dpdk->id, queue, transmit_size, socket, NULL);
    if (result == 0)
        result = rte_eth_dev_callback_register(dpdk->id, RTE_ETH_EVENT_INTR_LSC, on_link_interrupt, dpdk);
    if (result == 0)
        result = rte_eth_dev_start(dpdk->id);
    if (result == 0)
        rte_eth_promiscuous_enable(dpdk->id); /* devices that refuse have no filter */
    return result;
}

static void choose_mac(struct dpdk_device *dpdk)
{
    const struct rte_devargs *devargs;
    struct rte_eth_dev_info info;

    rte_eth_macaddr_get(dpdk->id, &dpdk->mac);
    if (rte_eth_dev_info_get(dpdk->id, &info) != 0 || !is_virtual(&info))
        return;
    devargs = rte_dev_devargs(info.device);
    virtual_mac_choose(info.driver_name, devargs ? devargs->args : NULL, dpdk->mac.addr_bytes);
}

struct device *device_dpdk_open(const char *devargs, const struct dpdk_settings *settings,
                                struct error *error)
{
    struct dpdk_device *dpdk = NULL;
    uint16_t id;

    eal_hold_complaints();
    if (probe(devargs, &id, error)) {
        int result;

        dpdk = memory_aligned(sizeof *dpdk);
        *dpdk =
            (struct dpdk_device){.device.ops = &dpdk_ops, .id = id, .link_changed = settings->link_changed};
        pthread_mutex_init(&dpdk->link_lock, NULL);
        dpdk->is_memif = memif_guard_add(id);
        is_taken[id] = true;
        result = start(dpdk, devargs, settings);
        if (result == 0) {
            choose_mac(dpdk);
        } else {
            error_format(error, "cannot start the device: %s (%s); check its arguments, or raise --mbufs",
                         rte_strerror(abs(result)), eal_complaint());
            close_device(&dpdk->device);
            dpdk = NULL;
        }
    }
    eal_log_complaints();
    return dpdk ? &dpdk->device : NULL;
}

void device_dpdk_read_link(const struct device *device, struct dpdk_link *link)
{
    struct rte_eth_link state = {0};

    rte_eth_link_get_nowait(id_of(device), &state);
    link->has_carrier = state.link_status == RTE_ETH_LINK_UP;
    link->speed_mbps = state.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : state.link_speed;
}

bool device_dpdk_try_read_link(struct device *device, struct dpdk_link *link)
{
    pthread_mutex_t *lock = &((struct dpdk_device *)device)->link_lock;

    if (pthread_mutex_trylock(lock) != 0)
        return false;
    device_dpdk_read_link(device, link);
    pthread_mutex_unlock(lock);
    return true;
}

void device_dpdk_read_mac(const struct device *device, uint8_t mac[ETH_ALEN])
{
    memcpy(mac, ((const struct dpdk_device *)device)->mac.addr_bytes, ETH_ALEN);
}

uint16_t device_dpdk_id(const struct device *device)
{
    return id_of(device);
}

void device_dpdk_set_link(struct device *device, bool up)
{
    pthread_mutex_t *lock = &((struct dpdk_device *)device)->link_lock;

    pthread_mutex_lock(lock);
    if (up)
        rte_eth_dev_set_link_up(id_of(device));
    else
        rte_eth_dev_set_link_down(id_of(device));
    pthread_mutex_unlock(lock);
}
