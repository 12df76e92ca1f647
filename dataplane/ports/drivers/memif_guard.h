/* Makes up for what DPDK's memif driver gets wrong when a link or a device ends.
 *
 * It unmaps its rings in the interrupt thread as soon as a peer leaves, whoever is using them. The guard has
 * it wait for the bursts in progress, so their threads must be RCU readers. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Before the device is started. False if it is no memif, and needs no guard. */
bool memif_guard_add(uint16_t id);

/* Stops and closes a device that was added. */
void memif_guard_close(uint16_t id);
