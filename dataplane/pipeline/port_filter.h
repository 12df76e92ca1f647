/* Which frames a port's configuration keeps out of the tables. OpenFlow 1.0 treats spanning tree's BPDUs
 * apart from all other frames (1.0.2, 5.2.1), and later versions do not. */
#pragma once

#include <knit/ethernet.h>

#include "pipeline/port.h"

/* Further bits of a port's `config`. */
#define PORT_CONFIG_NO_RECEIVE_STP (1U << 3) /* OpenFlow 1.0's */
#define PORT_CONFIG_SPARES_STP (1U << 7)     /* no-receive was set in OpenFlow 1.0; never on the wire */

/* With none of these, every frame is let in. */
#define PORT_CONFIG_FILTERS (PORT_CONFIG_DOWN | PORT_CONFIG_NO_RECEIVE | PORT_CONFIG_NO_RECEIVE_STP)

static inline bool port_filter_admits(unsigned config, const struct rte_mbuf *frame)
{
    const uint8_t *destination = rte_pktmbuf_mtod(frame, const uint8_t *);
    bool is_bpdu = frame->data_len >= ETH_ALEN && mac_is_reserved_for_bridges(destination) &&
                   destination[ETH_ALEN - 1] == 0;

    if (config & PORT_CONFIG_DOWN || (is_bpdu && config & PORT_CONFIG_NO_RECEIVE_STP))
        return false;
    return !(config & PORT_CONFIG_NO_RECEIVE) || (is_bpdu && config & PORT_CONFIG_SPARES_STP);
}
