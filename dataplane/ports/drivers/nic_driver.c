#include "ports/drivers/nic_driver.h"

#include <string.h>

#include <knit/util.h>

#define MLX5_TRAITS \
    (NIC_MAPS_POOL_ONCE | NIC_MISS_REACHES_SOFTWARE | NIC_READS_TAGS_LOOSELY | NIC_TWO_PRIORITIES_TIE)

static const struct nic_driver drivers[] = {
    {"mlx5_pci", MLX5_TRAITS, .jumbo_descriptors = 8},
    {"mlx5_auxiliary", MLX5_TRAITS, .jumbo_descriptors = 8},
    {"net_bnxt", NIC_STALLS_WITHOUT_MBUFS, .max_segments = 31, .jumbo_mbufs = 5,
     .flow_fault = "the bnxt driver ignores priorities and parts of the rules that it accepts"},
    /* Under vfio its interrupts may never come. */
    {"net_e1000_em", NIC_LINK_INTERRUPTS_LAG},
    {"net_ena", NIC_WATCHDOG_NEEDS_TIMERS | NIC_NO_IPV6_TSO, .max_segments = 16},
    {"net_i40e", .max_queues = 64},
    {"net_iavf", NIC_IS_FILTERED_BY_HOST},
    /* After each change of the link it is blind for up to four seconds. RSS reaches 16 queues on an 82599. */
    {"net_ixgbe", NIC_LINK_INTERRUPTS_LAG | NIC_TAGS_COUNT_IN_MTU, .max_queues = 16,
     .flow_fault = "the ixgbe driver accepts marks, but never reports one"},
    {"net_ixgbe_vf", NIC_POWER_OF_TWO_QUEUES | NIC_REFUSES_MTU_LATE | NIC_IS_FILTERED_BY_HOST},
    {"net_virtio", NIC_QUEUES_WITHOUT_RSS | NIC_HAS_NO_FILTER},
    {"net_virtio_user", NIC_QUEUES_WITHOUT_RSS | NIC_HAS_NO_FILTER},
    {"net_vmxnet3", NIC_POWER_OF_TWO_QUEUES},

    {"net_af_packet", NIC_HOLDS_NO_MBUFS},
    {"net_af_xdp", NIC_MAPS_POOL_ONCE},
    {"net_memif", NIC_HOLDS_NO_MBUFS},
    {"net_null", NIC_HOLDS_NO_MBUFS},
    {"net_vhost", NIC_HOLDS_NO_MBUFS},
};

const struct nic_driver *nic_driver_find(const char *name)
{
    static const struct nic_driver other = {""};

    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        if (strcmp(name, drivers[i].name) == 0)
            return &drivers[i];
    }
    return &other;
}
