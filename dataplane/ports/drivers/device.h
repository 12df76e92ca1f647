/* What moves a port's frames: a packet socket, a tap, AF_XDP sockets or a DPDK device. */
#pragma once

#include "lib/link_monitor.h"
#include "pipeline/drop.h"
#include "pipeline/packet.h"

/* Beyond the MTU: the Ethernet header and two tags. */
#define LINK_OVERHEAD (ETH_HLEN + 2 * VLAN_TAG_SIZE)

/* A forwarding thread's means to receive, and what the last call had to report. */
struct intake {
    struct rte_mempool *pool;
    struct posted_frames *posted;
    unsigned n_unreadable;
    unsigned n_without_buffer;
    bool device_is_gone;
};

struct transmit_loss {
    unsigned packets;
    unsigned too_long; /* of those */
    uint64_t bytes;
};

/* What the device lost before the switch saw it, or after the switch had let go. */
struct device_losses {
    uint64_t receive_drops;
    uint64_t receive_errors;
    uint64_t send_errors;
};

struct device;

struct device_ops {
    /* Returns at most BURST frames. A queue has one thread. */
    unsigned (*receive)(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames);

    /* Takes over at most BURST frames. */
    void (*transmit)(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss);

    /* Readable when the queue has frames. A device without this has to be polled. */
    int (*descriptor)(const struct device *device, unsigned queue);

    /* The rest is for the control thread. */

    /* False once the interface has been taken from under it, even if another has its name. The carrier
     * thread asks a tap too. */
    bool (*is_attached)(struct device *device);

    /* Told of its interface's MTU now and then. May be NULL. */
    void (*note_mtu)(struct device *device, unsigned mtu);

    /* Adds what it has lost since it was opened. May be NULL. */
    void (*add_losses)(struct device *device, struct device_losses *losses);

    void (*close)(struct device *device);
};

struct device {
    const struct device_ops *ops;
    unsigned n_receive_queues;
    unsigned n_transmit_queues; /* each for one thread; 0 if any thread may transmit */
    atomic_uint max_frame_size;
    unsigned max_segments;
    bool takes_gso_frames; /* plain ones, of any size */
    int link_index;        /* of its Linux interface, or 0 */
};

static inline void device_lose(struct transmit_loss *loss, const struct rte_mbuf *frame)
{
    loss->packets++;
    loss->bytes += frame->pkt_len;
}

struct device *device_packet_open(const struct link_info *link, struct error *error);

/* A packet socket that receives nothing, and keeps the interface promiscuous while it is open; or -1. */
int device_packet_promiscuous_socket(const struct link_info *link, struct error *error);

/* Creates the tap, for as long as it is open, unless it exists. */
struct device *device_tap_open(const char *name, struct error *error);

struct device *device_xdp_open(const struct link_info *link, unsigned n_queues, struct error *error);
