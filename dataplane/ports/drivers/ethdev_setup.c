#include "ports/drivers/ethdev_setup.h"

#include <rte_bus.h>
#include <rte_devargs.h>

#include "lib/memory.h"
#include "pipeline/frame.h"
#include "ports/drivers/eal.h"
#include "ports/drivers/virtual_mac.h"

#define MEMIF_DEFAULT_BUFFER_SIZE 2048
#define MAX_FRAME_OVERHEAD 30 /* beyond the MTU, by any driver's reckoning: virtio adds its own header */
#define HASHED (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_SCTP)
#define TRANSPORT_CHECKSUMS (RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM)

/* One try at starting the port. */
struct attempt {
    struct ethdev *ethdev;
    const char *devargs;
    const struct dpdk_settings *settings;
    struct rte_eth_dev_info info;
    struct rte_eth_conf conf;
    unsigned n_queues;
    unsigned mtu;
    uint16_t receive_size;
    uint16_t transmit_size;
    bool lacks_memory;
};

static bool has_trait(const struct attempt *attempt, enum nic_trait trait)
{
    return nic_driver_has(attempt->ethdev->driver, trait);
}

static unsigned at_most(unsigned value, unsigned limit)
{
    return limit ? MIN(value, limit) : value;
}

static bool can_chain(const struct rte_eth_dev_info *info)
{
    return info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER &&
           info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
}

static bool spreads_frames(const struct attempt *attempt)
{
    return attempt->info.flow_type_rss_offloads & HASHED || has_trait(attempt, NIC_QUEUES_WITHOUT_RSS);
}

static unsigned most_queues(const struct attempt *attempt)
{
    const struct rte_eth_dev_info *info = &attempt->info;
    unsigned n =
        MIN(attempt->settings->n_threads, at_most(info->max_rx_queues, attempt->ethdev->driver->max_queues));

    if (!spreads_frames(attempt))
        return 1;
    return has_trait(attempt, NIC_POWER_OF_TWO_QUEUES) ? rte_align32prevpow2(MAX(1, n)) : MAX(1, n);
}

/* A virtual machine's NIC may have less than Ethernet's usual MTU. */
static unsigned most_mtu(const struct attempt *attempt)
{
    const struct rte_eth_dev_info *info = &attempt->info;
    const unsigned most = MIN(info->max_mtu, info->max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN);
    const unsigned wanted = can_chain(info) ? MAX(RTE_ETHER_MTU, attempt->settings->mtu) : RTE_ETHER_MTU;

    return MIN(info->max_mtu, MAX(RTE_ETHER_MTU, MIN(wanted, most)));
}

static void choose_queues(struct attempt *attempt)
{
    const struct rte_eth_dev_info *info = &attempt->info;
    struct device *device = &attempt->ethdev->device;

    /* Otherwise read all the queues that its arguments asked for, and send on the one that any peer has. */
    device->n_receive_queues = spreads_frames(attempt) ? attempt->n_queues : MAX(1, info->nb_rx_queues);
    device->n_transmit_queues = MAX(1, MIN(attempt->n_queues, info->max_tx_queues));
    if (attempt->n_queues == 1 || !(info->flow_type_rss_offloads & HASHED))
        return;
    attempt->conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    attempt->conf.rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads & HASHED;
    attempt->conf.rxmode.offloads |= info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_RSS_HASH;
}

static void choose_frame_size(struct attempt *attempt)
{
    const struct rte_eth_dev_info *info = &attempt->info;
    struct device *device = &attempt->ethdev->device;
    struct rte_eth_conf *conf = &attempt->conf;

    conf->rxmode.mtu = MIN(
        info->max_mtu, attempt->mtu + (has_trait(attempt, NIC_TAGS_COUNT_IN_MTU) ? 2 * VLAN_TAG_SIZE : 0));
    device->max_frame_size = attempt->mtu + LINK_OVERHEAD;
    device->max_segments = 1;
    if (conf->rxmode.mtu + MAX_FRAME_OVERHEAD > FRAME_SEGMENT_SIZE) {
        conf->rxmode.offloads |= RTE_ETH_RX_OFFLOAD_SCATTER;
        conf->txmode.offloads |= RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
        device->max_segments = at_most(at_most(UINT16_MAX, info->tx_desc_lim.nb_mtu_seg_max),
                                       attempt->ethdev->driver->max_segments);
    }
    /* Virtual devices copy chains of any length without saying so. */
    if (!can_chain(info) && attempt->ethdev->is_virtual) {
        device->max_frame_size = UINT16_MAX;
        device->max_segments = UINT16_MAX;
    }
}

/* Chains have already cost a port its fastest transmit path, so there these come free. Of the virtual devices
 * only virtio does them in anything but software. */
static void choose_offloads(struct attempt *attempt)
{
    const uint64_t offered = attempt->info.tx_offload_capa;
    const uint64_t tso = RTE_ETH_TX_OFFLOAD_TCP_TSO | RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    struct ethdev *ethdev = attempt->ethdev;
    uint64_t *chosen = &attempt->conf.txmode.offloads;

    ethdev->device.offloads =
        attempt->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_RSS_HASH ? DEVICE_RSS_HASH : 0;
    if ((attempt->settings->wants_offloads || *chosen) &&
        (offered & TRANSPORT_CHECKSUMS) == TRANSPORT_CHECKSUMS &&
        (!ethdev->is_virtual || has_trait(attempt, NIC_QUEUES_WITHOUT_RSS))) {
        *chosen |= TRANSPORT_CHECKSUMS;
        ethdev->device.offloads |= DEVICE_CHECKSUM;
    }
    if (ethdev->device.offloads & DEVICE_CHECKSUM && (offered & tso) == tso) {
        *chosen |= tso | (offered & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM);
        ethdev->device.offloads |= DEVICE_TSO;
    }
    ethdev->transmit_offloads = *chosen;
    ethdev->max_tso_segments =
        at_most(at_most(UINT16_MAX, attempt->info.tx_desc_lim.nb_seg_max), ethdev->driver->max_segments);
}

/* DPDK 22.11's memif never clears a descriptor's "continues" flag, so one frame of several buffers
 * corrupts later ones for good. Each frame must therefore fit one buffer, whose size `bsize` sets. */
static int keep_memif_frames_whole(struct ethdev *ethdev, const char *devargs)
{
    const char *option = strstr(devargs, ",bsize=");
    unsigned size = option ? strtoul(strchr(option, '=') + 1, NULL, 10) : MEMIF_DEFAULT_BUFFER_SIZE;
    char name[RTE_MEMPOOL_NAMESIZE];

    size = MIN(size, UINT16_MAX - RTE_PKTMBUF_HEADROOM);
    ethdev->device.max_frame_size = size;
    if (size <= FRAME_SEGMENT_SIZE) {
        ethdev->device.max_segments = 1;
        return 0;
    }
    snprintf(name, sizeof name, "large %u", ethdev->id);
    ethdev->large_buffers =
        rte_pktmbuf_pool_create(name, BURST, 0, 0, RTE_PKTMBUF_HEADROOM + size, SOCKET_ID_ANY);
    return ethdev->large_buffers ? 0 : -rte_errno;
}

static bool scatters(const struct attempt *attempt)
{
    return attempt->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER;
}

static bool claim_mbufs(struct attempt *attempt, struct error *error)
{
    struct ethdev *ethdev = attempt->ethdev;
    const struct device *device = &ethdev->device;
    const unsigned factor = scatters(attempt) ? MAX(1, ethdev->driver->jumbo_mbufs) : 1;
    const bool shares_memory = ethdev->is_memif && strstr(attempt->devargs, ",zero-copy=yes");

    ethdev->claim =
        (struct pool_claim){device->numa_node, device->n_receive_queues * attempt->receive_size * factor,
                            device->n_transmit_queues * attempt->transmit_size,
                            has_trait(attempt, NIC_MAPS_POOL_ONCE) || shares_memory};
    if (has_trait(attempt, NIC_HOLDS_NO_MBUFS) && !shares_memory)
        ethdev->claim = (struct pool_claim){device->numa_node, DPDK_MBUFS_PER_VIRTUAL_DEVICE};
    attempt->lacks_memory = !mbuf_pools_claim(&ethdev->claim, error);
    return !attempt->lacks_memory;
}

/* Like the functions below, it returns 0 or a negative errno. */
static int set_up_queues(struct attempt *attempt, struct error *error)
{
    const struct ethdev *ethdev = attempt->ethdev;
    const struct device *device = &ethdev->device;
    struct rte_eth_rxconf receiving = attempt->info.default_rxconf;
    int result;

    attempt->receive_size =
        DPDK_QUEUE_SIZE * (scatters(attempt) ? MAX(1, ethdev->driver->jumbo_descriptors) : 1);
    attempt->transmit_size = DPDK_QUEUE_SIZE;
    result = rte_eth_dev_adjust_nb_rx_tx_desc(ethdev->id, &attempt->receive_size, &attempt->transmit_size);
    if (result == 0 && !claim_mbufs(attempt, error))
        return -ENOMEM;
    receiving.rx_drop_en |=
        attempt->n_queues > 1 && !ethdev->is_virtual; /* or a full queue holds up the others */
    for (unsigned queue = 0; result == 0 && queue < device->n_receive_queues; queue++)
        result = rte_eth_rx_queue_setup(ethdev->id, queue, attempt->receive_size, device->numa_node,
                                        &receiving, ethdev->claim.pool);
    for (unsigned queue = 0; result == 0 && queue < device->n_transmit_queues; queue++)
        result = rte_eth_tx_queue_setup(ethdev->id, queue, attempt->transmit_size, device->numa_node, NULL);
    return result;
}

/* Some drivers do not pass on the MTU of the configuration. A virtual device would change its Linux
 * interface. */
static int tell_mtu(const struct attempt *attempt)
{
    const struct ethdev *ethdev = attempt->ethdev;
    const int result = ethdev->is_virtual ? 0 : rte_eth_dev_set_mtu(ethdev->id, attempt->conf.rxmode.mtu);

    return result == -ENOTSUP ? 0 : result;
}

static int try_to_start(struct attempt *attempt, struct error *error)
{
    struct ethdev *ethdev = attempt->ethdev;
    const uint32_t flags = *attempt->info.dev_flags;
    int result;

    attempt->conf = (struct rte_eth_conf){
        .intr_conf = {.lsc = flags & RTE_ETH_DEV_INTR_LSC && !has_trait(attempt, NIC_LINK_INTERRUPTS_LAG),
                      .rmv = (flags & RTE_ETH_DEV_INTR_RMV) != 0}};
    choose_queues(attempt);
    choose_frame_size(attempt);
    choose_offloads(attempt);
    result = rte_eth_dev_configure(ethdev->id, ethdev->device.n_receive_queues,
                                   ethdev->device.n_transmit_queues, &attempt->conf);
    if (result == 0 && !has_trait(attempt, NIC_REFUSES_MTU_LATE))
        result = tell_mtu(attempt);
    if (result == 0)
        result = set_up_queues(attempt, error);
    if (result == 0)
        result = rte_eth_dev_start(ethdev->id);
    if (result == 0 && has_trait(attempt, NIC_REFUSES_MTU_LATE) && (result = tell_mtu(attempt)) != 0)
        rte_eth_dev_stop(ethdev->id);
    if (result != 0)
        mbuf_pools_release(&ethdev->claim);
    return result;
}

/* A virtual function has only what its host grants, whatever its driver reports. Queues count for more than
 * jumbo frames do. */
static int start_with_less_and_less(struct attempt *attempt, struct error *error)
{
    for (attempt->n_queues = most_queues(attempt);;
         attempt->n_queues = rte_align32prevpow2(attempt->n_queues - 1)) {
        int result;

        attempt->mtu = most_mtu(attempt);
        result = try_to_start(attempt, error);
        if (result != 0 && attempt->mtu > RTE_ETHER_MTU && !attempt->ethdev->is_virtual &&
            !attempt->lacks_memory) {
            attempt->mtu = RTE_ETHER_MTU;
            result = try_to_start(attempt, error);
        }
        if (result == 0 || attempt->n_queues == 1 || attempt->lacks_memory)
            return result;
    }
}

static PRINTF_LIKE(2, 3) void add_limit(const struct attempt *attempt, const char *format, ...)
{
    char text[256];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    text_list_add(&attempt->ethdev->device.limits, text);
}

static void note_limits(const struct attempt *attempt)
{
    const struct dpdk_settings *settings = attempt->settings;
    const char *driver = attempt->info.driver_name;

    if (spreads_frames(attempt) && attempt->n_queues < settings->n_threads)
        add_limit(attempt, "%s %s %u of %u queues%s", driver,
                  attempt->n_queues < most_queues(attempt) ? "could start only" : "allows only",
                  attempt->n_queues, settings->n_threads,
                  has_trait(attempt, NIC_POWER_OF_TWO_QUEUES) ? ", and only a power of two" : "");
    if (attempt->mtu < most_mtu(attempt))
        add_limit(
            attempt,
            "%s refused an MTU of %u, and has %u; on a virtual function, raise the physical function's first",
            driver, most_mtu(attempt), attempt->mtu);
    else if (attempt->mtu < settings->mtu && attempt->ethdev->device.max_frame_size < UINT16_MAX &&
             !attempt->ethdev->is_memif)
        add_limit(attempt, "%s allows an MTU of only %u", driver, attempt->mtu);
    if (scatters(attempt) && attempt->ethdev->driver->jumbo_descriptors)
        add_limit(attempt, "%s receives slowly with jumbo frames; give --dpdk-mtu 1500 if you need none",
                  driver);
}

/* After the start, which a refusal would otherwise fail. Promiscuous mode need not cover multicast. */
static void open_filters(const struct attempt *attempt)
{
    const struct ethdev *ethdev = attempt->ethdev;
    const char *driver = attempt->info.driver_name;
    const int unicast = rte_eth_promiscuous_enable(ethdev->id);
    const int multicast = ethdev->is_virtual ? 0 : rte_eth_allmulticast_enable(ethdev->id);

    if (ethdev->is_virtual || (unicast == -ENOTSUP && has_trait(attempt, NIC_HAS_NO_FILTER)))
        return;
    if (unicast != 0)
        add_limit(attempt,
                  "%s refuses promiscuous mode, so it receives only %s and frames to its own MAC address",
                  driver, multicast == 0 ? "multicasts" : "broadcasts");
    else if (multicast != 0 && multicast != -ENOTSUP)
        add_limit(attempt, "%s refuses to receive all multicasts", driver);
    if (has_trait(attempt, NIC_IS_FILTERED_BY_HOST))
        add_limit(attempt,
                  "%s carries other stations' frames only if the host has set 'trust on spoofchk off' for it",
                  driver);
}

static void identify(struct attempt *attempt)
{
    const struct rte_eth_dev_info *info = &attempt->info;
    const struct rte_devargs *devargs = rte_dev_devargs(info->device);
    struct ethdev *ethdev = attempt->ethdev;
    struct rte_ether_addr mac = {0};

    ethdev->driver = nic_driver_find(info->driver_name);
    ethdev->hardware = info->device;
    ethdev->is_virtual = strcmp(rte_bus_name(rte_dev_bus(info->device)), "vdev") == 0;
    ethdev->device.driver = info->driver_name;
    ethdev->device.link_index = ethdev->is_virtual ? (int)info->if_index : 0;
    ethdev->device.numa_node = ethdev->is_virtual ? ANY_NUMA_NODE : rte_eth_dev_socket_id(ethdev->id);
    ethdev->device.has_transmit_rings = !has_trait(attempt, NIC_HOLDS_NO_MBUFS);
    rte_eth_macaddr_get(ethdev->id, &mac);
    memcpy(ethdev->device.mac, mac.addr_bytes, ETH_ALEN);
    if (ethdev->is_virtual)
        virtual_mac_choose(info->driver_name, devargs ? devargs->args : NULL, ethdev->device.mac);
}

bool ethdev_setup_start(struct ethdev *ethdev, const char *devargs, const struct dpdk_settings *settings,
                        struct error *error)
{
    struct attempt attempt = {ethdev, devargs, settings};
    int result = rte_eth_dev_info_get(ethdev->id, &attempt.info);

    if (result == 0) {
        identify(&attempt);
        /* A driver that does not negotiate delivers marks unasked, and one that refuses rejects their rules.
         */
        if (settings->wants_marks)
            rte_eth_rx_metadata_negotiate(ethdev->id, &(uint64_t){RTE_ETH_RX_METADATA_USER_MARK});
        result = start_with_less_and_less(&attempt, error);
    }
    if (result == 0 && ethdev->is_memif)
        result = keep_memif_frames_whole(ethdev, devargs);
    if (result != 0)
        return !attempt.lacks_memory &&
               ERROR_SET(error, "cannot start the device: %s (%s); check its arguments, or raise --mbufs",
                         rte_strerror(abs(result)), eal_complaint());
    note_limits(&attempt);
    open_filters(&attempt);
    return true;
}

void ethdev_setup_release(struct ethdev *ethdev)
{
    mbuf_pools_release(&ethdev->claim);
    rte_mempool_free(ethdev->large_buffers);
    text_list_clear(&ethdev->device.limits);
}
