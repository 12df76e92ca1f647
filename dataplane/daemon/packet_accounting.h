/* The switch's books: what has become of every frame and where every mbuf is. Reading them stops no thread,
 * so they balance exactly only while nothing is being forwarded. */
#pragma once

#include "openflow/server/connection.h"

/* Since the switch started, and so also of ports that have been removed. */
struct frame_accounts {
    uint64_t received;
    uint64_t receive_drops;
    uint64_t sent;
    uint64_t packet_ins;
    uint64_t packet_outs;
};

/* Of all pools. Those that are in none of these places are in a DPDK device, or in a burst. */
struct mbuf_accounts {
    uint64_t total;
    uint64_t free;
    uint64_t posted;  /* for Linux to receive into */
    uint64_t passing; /* from one thread to another */
};

struct frame_accounts packet_accounting_count_frames(const struct switch_state *state);
struct mbuf_accounts packet_accounting_count_mbufs(const struct datapath *datapath);
