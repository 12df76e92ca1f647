/* Finds out that a DPDK port has been reset, has been removed, or has stopped working. */
#pragma once

#include "ports/drivers/ethdev.h"

/* From the best to the worst. */
enum ethdev_state {
    ETHDEV_SOUND,
    ETHDEV_RECOVERING, /* by itself, and must be left alone meanwhile */
    ETHDEV_NEEDS_RESTART,
    ETHDEV_NEEDS_RESET,
    ETHDEV_REMOVED,
};

struct ethdev_health {
    struct ethdev *ethdev;
    int doorbell;
    char name[RTE_ETH_NAME_MAX_LEN];
    _Atomic(enum ethdev_state) state;
    atomic_uint n_events;
    uint64_t next_check_ns;
    uint64_t n_faults; /* by the driver's statistics, when the port started */
};

/* The eventfd is written at each change of the port's link or state. Call the first before the port is
 * started, and the second after. */
void ethdev_health_listen(struct ethdev_health *health, struct ethdev *ethdev, int doorbell);
void ethdev_health_begin(struct ethdev_health *health);

/* Waits for a recovery that is under way, during which the driver would refuse to stop. */
void ethdev_health_end(struct ethdev_health *health);

/* For the control thread. Also looks for the faults that raise no event. */
enum ethdev_state ethdev_health_check(struct ethdev_health *health);
