/* The ethdev calls that the linker turns from DPDK to the model. */
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <rte_bus.h>
#include <rte_timer.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "model_port.h"
#include <stdatomic.h>
#include <stdlib.h>

#define WIRE_MBUFS 1023
#define WIRE_BUFFER_SIZE 16384
#define DEFAULT_BUFFER_MTU 2018 /* the most that one mbuf holds by every driver's reckoning */

MODEL(rte_bus_name);
MODEL(rte_dev_probe);
MODEL(rte_eth_allmulticast_enable);
MODEL(rte_eth_dev_adjust_nb_rx_tx_desc);
MODEL(rte_eth_dev_callback_register);
MODEL(rte_eth_dev_callback_unregister);
MODEL(rte_eth_dev_close);
MODEL(rte_eth_dev_configure);
MODEL(rte_eth_dev_info_get);
MODEL(rte_eth_dev_reset);
MODEL(rte_eth_dev_set_link_down);
MODEL(rte_eth_dev_set_link_up);
MODEL(rte_eth_dev_set_mtu);
MODEL(rte_eth_dev_start);
MODEL(rte_eth_dev_stop);
MODEL(rte_eth_link_get_nowait);
MODEL(rte_eth_promiscuous_enable);
MODEL(rte_eth_rx_metadata_negotiate);
MODEL(rte_eth_rx_queue_setup);
MODEL(rte_eth_stats_get);
MODEL(rte_eth_tx_queue_setup);
MODEL(rte_eth_xstats_get);
MODEL(rte_eth_xstats_get_names);
MODEL(rte_timer_manage);
ORIGINAL(rte_dev_probe);
ORIGINAL(rte_eth_dev_close);
ORIGINAL(rte_eth_dev_configure);
ORIGINAL(rte_eth_dev_info_get);
ORIGINAL(rte_eth_dev_start);
ORIGINAL(rte_eth_dev_stop);
ORIGINAL(rte_eth_rx_queue_setup);
ORIGINAL(rte_eth_tx_queue_setup);

struct rte_mempool *model_wire_pool;

static struct model_port ports[RTE_MAX_ETHPORTS];

struct model_port *model_port_at(uint16_t id)
{
    return &ports[id];
}

static struct model_port *lock(uint16_t id)
{
    pthread_mutex_lock(&model_lock);
    ports[id].id = id;
    return &ports[id];
}

static int unlock(int result)
{
    pthread_mutex_unlock(&model_lock);
    return result;
}

const char *model_rte_bus_name(const struct rte_bus *bus)
{
    return "pci";
}

/* The tests name port N net_pcapN. */
int model_rte_dev_probe(const char *devargs)
{
    return model_has(model_panel->absent_ports, strtoul(devargs + strlen("net_pcap"), NULL, 10))
               ? -ENODEV
               : original_rte_dev_probe(devargs);
}

int model_rte_eth_dev_info_get(uint16_t port_id, struct rte_eth_dev_info *dev_info)
{
    const struct model_profile *profile = model_profile;
    const int result = original_rte_eth_dev_info_get(port_id, dev_info);

    dev_info->driver_name = profile->driver;
    dev_info->dev_flags = &profile->flags;
    dev_info->max_mtu = model_quirk(MAX_MTU_IS_THE_HOSTS)
                            ? RTE_MIN(model_panel->granted_mtu, profile->max_mtu)
                            : profile->max_mtu;
    dev_info->max_rx_pktlen = profile->max_mtu + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN;
    dev_info->max_rx_queues = dev_info->max_tx_queues = profile->max_queues;
    dev_info->rx_offload_capa =
        RTE_ETH_RX_OFFLOAD_SCATTER | (profile->hashes ? RTE_ETH_RX_OFFLOAD_RSS_HASH : 0);
    dev_info->tx_offload_capa = profile->transmit_offloads;
    dev_info->flow_type_rss_offloads = profile->hashes;
    dev_info->tx_desc_lim.nb_mtu_seg_max = profile->told_segments;
    dev_info->tx_desc_lim.nb_seg_max = profile->told_tso_segments;
    if (model_has(model_panel->switched_ports, port_id))
        dev_info->switch_info.domain_id = 0;
    return result;
}

int model_rte_eth_rx_metadata_negotiate(uint16_t port_id, uint64_t *features)
{
    struct model_port *port = lock(port_id);

    if (port->is_started)
        model_misuse("marks are negotiated after the start");
    port->delivers_marks = *features & RTE_ETH_RX_METADATA_USER_MARK;
    return unlock(0);
}

int model_rte_eth_dev_configure(uint16_t port_id, uint16_t nb_rx_queue, uint16_t nb_tx_queue,
                                const struct rte_eth_conf *eth_conf)
{
    const struct rte_eth_conf *conf = eth_conf;
    struct model_port *port = lock(port_id);
    struct rte_eth_dev_info info;

    if (model_rte_eth_dev_info_get(port_id, &info) != 0)
        return unlock(-ENODEV);
    if (port->is_started || port->is_dead)
        return unlock(port->is_dead ? -EIO : -EBUSY);
    if (conf->rxmode.mtu > info.max_mtu || conf->rxmode.offloads & ~info.rx_offload_capa ||
        conf->txmode.offloads & ~info.tx_offload_capa ||
        conf->rx_adv_conf.rss_conf.rss_hf & ~info.flow_type_rss_offloads ||
        (conf->rxmode.mq_mode && !model_profile->hashes) ||
        (conf->intr_conf.lsc && !(*info.dev_flags & RTE_ETH_DEV_INTR_LSC)) ||
        (conf->intr_conf.rmv && !(*info.dev_flags & RTE_ETH_DEV_INTR_RMV)) ||
        RTE_MAX(nb_rx_queue, nb_tx_queue) > RTE_MIN(info.max_rx_queues, MODEL_MAX_QUEUES))
        return unlock(-EINVAL);
    if (model_quirk(IS_VIRTUAL_FUNCTION) && nb_rx_queue > model_panel->granted_queues)
        return unlock(-1);
    port->conf = *conf;
    port->n_receive_queues = nb_rx_queue;
    port->n_transmit_queues = nb_tx_queue;
    port->mtu = model_quirk(IGNORES_CONFIGURED_MTU) ? RTE_ETHER_MTU : conf->rxmode.mtu;
    return unlock(0);
}

static bool host_refuses(unsigned mtu)
{
    return model_quirk(IS_VIRTUAL_FUNCTION) && mtu > model_panel->granted_mtu;
}

int model_rte_eth_dev_set_mtu(uint16_t port_id, uint16_t mtu)
{
    struct model_port *port = lock(port_id);

    if (port->is_started && model_quirk(REFUSES_MTU_WHILE_RUNNING))
        return unlock(-EBUSY);
    if (port->n_receive_queues == 0 || (port->is_started && host_refuses(mtu)))
        return unlock(-EINVAL);
    port->mtu = mtu;
    return unlock(0);
}

int model_rte_eth_dev_adjust_nb_rx_tx_desc(uint16_t port_id, uint16_t *nb_rx_desc, uint16_t *nb_tx_desc)
{
    *nb_rx_desc = RTE_MIN(*nb_rx_desc, model_quirk(REGISTERS_POOL) ? 32768 : 4096);
    *nb_tx_desc = RTE_MIN(*nb_tx_desc, 4096);
    return 0;
}

int model_rte_eth_rx_queue_setup(uint16_t port_id, uint16_t rx_queue_id, uint16_t nb_rx_desc,
                                 unsigned socket_id, const struct rte_eth_rxconf *rx_conf,
                                 struct rte_mempool *mb_pool)
{
    struct model_port *port = lock(port_id);
    const bool scatters = port->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER;

    if (rx_queue_id >= port->n_receive_queues || (port->mtu > DEFAULT_BUFFER_MTU && !scatters))
        return unlock(-EINVAL);
    port->receiving[rx_queue_id].pool = mb_pool;
    port->receiving[rx_queue_id].size =
        nb_rx_desc * (scatters ? RTE_MAX(1, model_profile->scatter_mbufs) : 1);
    return unlock(0);
}

int model_rte_eth_tx_queue_setup(uint16_t port_id, uint16_t tx_queue_id, uint16_t nb_tx_desc,
                                 unsigned socket_id, const struct rte_eth_txconf *tx_conf)
{
    struct model_port *port = lock(port_id);

    if (tx_queue_id >= port->n_transmit_queues)
        return unlock(-EINVAL);
    port->sending[tx_queue_id].size = nb_tx_desc;
    return unlock(0);
}

static void connect_wire(struct model_port *port)
{
    if (!model_wire_pool)
        model_wire_pool = rte_pktmbuf_pool_create("wire", WIRE_MBUFS, 0, 0, WIRE_BUFFER_SIZE, SOCKET_ID_ANY);
    if (!model_wire_pool || original_rte_eth_dev_configure(port->id, 1, 1, &(struct rte_eth_conf){0}) != 0 ||
        original_rte_eth_rx_queue_setup(port->id, 0, 0, SOCKET_ID_ANY, NULL, model_wire_pool) != 0 ||
        original_rte_eth_tx_queue_setup(port->id, 0, 0, SOCKET_ID_ANY, NULL) != 0 ||
        original_rte_eth_dev_start(port->id) != 0)
        model_misuse("the port has no wire");
    port->wire = rte_eth_fp_ops[port->id];
    port->has_wire = true;
}

int model_rte_eth_dev_start(uint16_t port_id)
{
    struct model_port *port = lock(port_id);
    int result;

    if ((model_quirk(NEEDS_POWER_OF_TWO) && !rte_is_power_of_2(port->n_receive_queues)) ||
        (host_refuses(port->mtu) && !model_quirk(GOES_DEAF_ON_MTU)))
        return unlock(-1);
    if (!port->has_wire)
        connect_wire(port);
    port->is_deaf = host_refuses(port->mtu);
    result = model_rings_start(port);
    port->is_started = result == 0;
    model_panel->n_starts += result == 0;
    return unlock(result);
}

static int stop(struct model_port *port)
{
    if (port->recovered_at)
        return -EAGAIN;
    model_rings_stop(port);
    port->is_started = false;
    return 0;
}

int model_rte_eth_dev_stop(uint16_t port_id)
{
    return unlock(stop(lock(port_id)));
}

/* All that the driver knew is lost. */
static void forget(struct model_port *port)
{
    model_rules_free(port->id);
    port->is_dead = port->awaits_timer = port->is_promiscuous = port->takes_multicast = false;
    port->n_receive_queues = port->n_transmit_queues = 0;
    port->counts = (struct rte_eth_stats){0};
    port->n_fatal_faults = 0;
}

int model_rte_eth_dev_reset(uint16_t port_id)
{
    struct model_port *port = lock(port_id);

    stop(port);
    if (!model_quirk(RAISES_RESET | RAISES_RESET_BY_TIMER) || model_has(model_panel->absent_ports, port_id))
        return unlock(model_quirk(RAISES_RESET) ? -EAGAIN : -ENOTSUP);
    forget(port);
    return unlock(0);
}

int model_rte_eth_dev_close(uint16_t port_id)
{
    struct model_port *port = lock(port_id);

    if (port->is_started)
        model_misuse("a port is closed that has not stopped");
    forget(port);
    port->has_wire = false;
    original_rte_eth_dev_stop(port_id);
    return unlock(original_rte_eth_dev_close(port_id));
}

int model_rte_eth_promiscuous_enable(uint16_t port_id)
{
    struct model_port *port = lock(port_id);

    port->is_promiscuous =
        !model_quirk(REFUSES_PROMISCUOUS) && !(model_quirk(IS_VIRTUAL_FUNCTION) && model_panel->is_untrusted);
    port->takes_multicast |= port->is_promiscuous && !model_quirk(MULTICAST_IS_SEPARATE);
    return unlock(port->is_promiscuous ? 0 : -ENOTSUP);
}

int model_rte_eth_allmulticast_enable(uint16_t port_id)
{
    struct model_port *port = lock(port_id);

    port->takes_multicast = !model_quirk(REFUSES_PROMISCUOUS);
    return unlock(port->takes_multicast ? 0 : -ENOTSUP);
}

static bool wire_has_carrier(uint16_t id)
{
    const int any = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ethtool_value link = {ETHTOOL_GLINK};
    struct ifreq request = {.ifr_data = (void *)&link};
    struct rte_eth_dev_info info;

    if (original_rte_eth_dev_info_get(id, &info) == 0 && if_indextoname(info.if_index, request.ifr_name))
        ioctl(any, SIOCETHTOOL, &request);
    close(any);
    return link.data;
}

/* A dead port goes on reporting what it last saw. ixgbe masks its interrupt for a while after each change. */
int model_rte_eth_link_get_nowait(uint16_t port_id, struct rte_eth_link *link)
{
    const bool has_carrier = wire_has_carrier(port_id);
    struct model_port *port = lock(port_id);

    if (!port->is_dead && rte_get_timer_cycles() >= port->blind_until && has_carrier != port->seen_carrier) {
        port->seen_carrier = has_carrier;
        if (model_quirk(LINK_INTERRUPT_BLINDS) && port->conf.intr_conf.lsc)
            port->blind_until = UINT64_MAX; /* longer than its seconds, so that no test has to time it */
    }
    *link = (struct rte_eth_link){.link_speed = RTE_ETH_SPEED_NUM_10G, .link_status = port->seen_carrier};
    return unlock(0);
}

int model_rte_eth_dev_set_link_up(uint16_t port_id)
{
    model_panel->ports_down &= ~(1U << port_id);
    return model_quirk(CANNOT_SET_LINK) ? -ENOTSUP : 0;
}

int model_rte_eth_dev_set_link_down(uint16_t port_id)
{
    if (model_quirk(CANNOT_SET_LINK))
        return -ENOTSUP;
    model_panel->ports_down |= 1U << port_id;
    return 0;
}

int model_rte_eth_stats_get(uint16_t port_id, struct rte_eth_stats *stats)
{
    const struct model_port *port = lock(port_id);

    *stats = port->is_dead ? (struct rte_eth_stats){0} : port->counts;
    return unlock(port->is_dead ? -EIO : 0);
}

int model_rte_eth_xstats_get_names(uint16_t port_id, struct rte_eth_xstat_name *xstats_names, unsigned size)
{
    if (size > 0)
        *xstats_names = (struct rte_eth_xstat_name){"rx_q0_bad_req_id"};
    return 1;
}

int model_rte_eth_xstats_get(uint16_t port_id, struct rte_eth_xstat *xstats, unsigned n)
{
    *xstats = (struct rte_eth_xstat){0, lock(port_id)->n_fatal_faults};
    return unlock(1);
}

int model_rte_eth_dev_callback_register(uint16_t port_id, enum rte_eth_event_type event,
                                        rte_eth_dev_cb_fn cb_fn, void *cb_arg)
{
    struct model_port *port = lock(port_id);

    port->callbacks[event].call = cb_fn;
    port->callbacks[event].context = cb_arg;
    return unlock(0);
}

int model_rte_eth_dev_callback_unregister(uint16_t port_id, enum rte_eth_event_type event,
                                          rte_eth_dev_cb_fn cb_fn, void *cb_arg)
{
    lock(port_id)->callbacks[event].call = NULL;
    return unlock(0);
}

static void raise_event(struct model_port *port, enum rte_eth_event_type event)
{
    if (port->callbacks[event].call)
        port->callbacks[event].call(port->id, event, port->callbacks[event].context, NULL);
}

int model_rte_timer_manage(void)
{
    lock(0);
    for (struct model_port *port = ports; port < ports + RTE_MAX_ETHPORTS; port++) {
        if (port->awaits_timer)
            raise_event(port, RTE_ETH_EVENT_INTR_RESET);
    }
    return unlock(0);
}

static bool take_order(_Atomic uint32_t *orders, uint16_t id)
{
    return model_has(*orders, id) && model_has(atomic_fetch_and(orders, ~(1U << id)), id);
}

static void fail(struct model_port *port)
{
    port->is_dead = true;
    port->awaits_timer = model_quirk(RAISES_RESET_BY_TIMER);
    if (model_quirk(RAISES_RESET)) {
        raise_event(port, RTE_ETH_EVENT_INTR_RESET);
    } else if (model_quirk(RECOVERS_BY_ITSELF)) {
        port->recovered_at = rte_get_timer_cycles() + rte_get_timer_hz() / 5;
        raise_event(port, RTE_ETH_EVENT_ERR_RECOVERING);
    } else if (port->conf.intr_conf.rmv) {
        raise_event(port, RTE_ETH_EVENT_INTR_RMV);
    }
}

void model_port_tend(struct model_port *port)
{
    if (take_order(&model_panel->ports_to_fail, port->id))
        fail(port);
    if (take_order(&model_panel->ports_to_fail_silently, port->id)) {
        port->is_dead = true;
        port->n_fatal_faults++;
    }
    if (port->recovered_at && rte_get_timer_cycles() > port->recovered_at) {
        port->recovered_at = 0;
        port->is_dead = model_has(model_panel->absent_ports, port->id);
        raise_event(port, port->is_dead ? RTE_ETH_EVENT_RECOVERY_FAILED : RTE_ETH_EVENT_RECOVERY_SUCCESS);
    }
}
