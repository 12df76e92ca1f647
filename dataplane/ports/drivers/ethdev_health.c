#include "ports/drivers/ethdev_health.h"

#include <rte_timer.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"

#define CHECK_PERIOD_NS (NS_PER_SECOND / 2)
#define RECOVERY_PATIENCE_NS (10 * NS_PER_SECOND)
#define RECOVERY_POLL_US 10000

static const enum rte_eth_event_type events[] = {
    RTE_ETH_EVENT_INTR_LSC,       RTE_ETH_EVENT_INTR_RESET,       RTE_ETH_EVENT_INTR_RMV,
    RTE_ETH_EVENT_ERR_RECOVERING, RTE_ETH_EVENT_RECOVERY_SUCCESS, RTE_ETH_EVENT_RECOVERY_FAILED,
};

/* For any thread. */
static void worsen(struct ethdev_health *health, enum ethdev_state state, const char *what)
{
    enum ethdev_state old = health->state;

    while (old < state && !atomic_compare_exchange_weak(&health->state, &old, state))
        continue;
    if (old >= state)
        return;
    LOG_WARNING("DPDK device %s %s", health->name, what);
    health->n_events++;
    eventfd_write(health->doorbell, 1);
}

/* Runs in a thread of DPDK's, where stopping or resetting the port would deadlock. */
static int on_event(uint16_t id, enum rte_eth_event_type type, void *context, void *unused)
{
    struct ethdev_health *health = context;

    if (type == RTE_ETH_EVENT_INTR_LSC)
        eventfd_write(health->doorbell, 1);
    else if (type == RTE_ETH_EVENT_INTR_RESET)
        worsen(health, ETHDEV_NEEDS_RESET, "has been reset");
    else if (type == RTE_ETH_EVENT_ERR_RECOVERING)
        worsen(health, ETHDEV_RECOVERING, "is recovering from an error");
    else if (type == RTE_ETH_EVENT_RECOVERY_SUCCESS)
        worsen(health, ETHDEV_NEEDS_RESTART, "has recovered, without its rte_flow rules");
    else
        worsen(health, ETHDEV_REMOVED, "has been removed, or has failed");
    return 0;
}

/* vfio asks for a device back when it is unplugged or unbound, and waits until it has been closed. */
static void on_hardware_event(const char *name, enum rte_dev_event_type type, void *context)
{
    if (type == RTE_DEV_EVENT_REMOVE)
        worsen(context, ETHDEV_REMOVED, "is being removed");
}

void ethdev_health_listen(struct ethdev_health *health, struct ethdev *ethdev, int doorbell)
{
    *health = (struct ethdev_health){ethdev, doorbell};
    rte_eth_dev_get_name_by_port(ethdev->id, health->name);
    for (size_t i = 0; i < ARRAY_SIZE(events); i++)
        rte_eth_dev_callback_register(ethdev->id, events[i], on_event, health);
}

/* After one of these, ENA's driver stops its watchdog and waits for a reset that nothing announces. */
static uint64_t count_fatal_statistics(uint16_t id)
{
    const int n = MAX(0, rte_eth_xstats_get_names(id, NULL, 0));
    struct rte_eth_xstat_name *names = memory_zeroed((n + 1) * sizeof *names);
    struct rte_eth_xstat *values = memory_zeroed((n + 1) * sizeof *values);
    const bool are_read =
        rte_eth_xstats_get_names(id, names, n) == n && rte_eth_xstats_get(id, values, n) == n;
    uint64_t count = 0;

    for (int i = 0; are_read && i < n; i++) {
        const char *name = names[values[i].id].name;

        if (strstr(name, "bad_req_id") || strstr(name, "bad_desc_num") || strstr(name, "prepare_ctx_err"))
            count += values[i].value;
    }
    free(names);
    free(values);
    return count;
}

static uint64_t count_faults(const struct ethdev *ethdev)
{
    struct rte_eth_stats counts = {0};

    if (nic_driver_has(ethdev->driver, NIC_WATCHDOG_NEEDS_TIMERS))
        return count_fatal_statistics(ethdev->id);
    if (nic_driver_has(ethdev->driver, NIC_STALLS_WITHOUT_MBUFS))
        rte_eth_stats_get(ethdev->id, &counts);
    return counts.rx_nombuf;
}

void ethdev_health_begin(struct ethdev_health *health)
{
    struct ethdev *ethdev = health->ethdev;

    health->n_faults = count_faults(ethdev);
    ethdev->device.wants_checks =
        ethdev->claim.is_fixed ||
        nic_driver_has(ethdev->driver, NIC_WATCHDOG_NEEDS_TIMERS | NIC_STALLS_WITHOUT_MBUFS);
    rte_dev_event_callback_register(rte_dev_name(ethdev->hardware), on_hardware_event, health);
}

void ethdev_health_end(struct ethdev_health *health)
{
    const uint64_t end = clock_now_ns() + RECOVERY_PATIENCE_NS;
    const struct ethdev *ethdev = health->ethdev;

    while (health->state == ETHDEV_RECOVERING && clock_now_ns() < end)
        usleep(RECOVERY_POLL_US);
    for (size_t i = 0; i < ARRAY_SIZE(events); i++) {
        while (rte_eth_dev_callback_unregister(ethdev->id, events[i], on_event, health) == -EAGAIN)
            sched_yield();
    }
    while (ethdev->hardware && rte_dev_event_callback_unregister(rte_dev_name(ethdev->hardware),
                                                                 on_hardware_event, health) == -EAGAIN)
        sched_yield();
}

enum ethdev_state ethdev_health_check(struct ethdev_health *health)
{
    const struct ethdev *ethdev = health->ethdev;
    const bool has_watchdog = nic_driver_has(ethdev->driver, NIC_WATCHDOG_NEEDS_TIMERS);
    const uint64_t now = clock_now_ns();

    if (health->state == ETHDEV_SOUND && mbuf_pools_is_outgrown(&ethdev->claim))
        worsen(health, ETHDEV_NEEDS_RESTART, "needs a larger pool of mbufs for the new ports");
    if (health->state != ETHDEV_SOUND || now < health->next_check_ns)
        return health->state;
    health->next_check_ns = now + CHECK_PERIOD_NS;
    if (has_watchdog)
        rte_timer_manage(); /* the timer belongs to the thread that started the port */
    if (count_faults(ethdev) > health->n_faults)
        worsen(health, has_watchdog ? ETHDEV_NEEDS_RESET : ETHDEV_NEEDS_RESTART,
               has_watchdog ? "has reported a fatal fault" : "has lost receive buffers for want of mbufs");
    return health->state;
}
