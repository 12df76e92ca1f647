/* What moves a port's frames: a packet socket, a tap, AF_XDP sockets, a DPDK device or a vhost-user socket.
 */
#pragma once

#include "lib/link_monitor.h"
#include "lib/text.h"
#include "pipeline/drop.h"
#include "pipeline/gso_frame.h"
#include "pipeline/packet.h"

/* Beyond the MTU: the Ethernet header and two tags. */
#define LINK_OVERHEAD (ETH_HLEN + 2 * VLAN_TAG_SIZE)

/* More than a burst, since a frame of BIG TCP arrives as several. */
#define DEVICE_MAX_RECEIVED (3 * BURST)

#define ANY_NUMA_NODE (-1)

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

struct device_link {
    bool has_carrier;
    uint32_t speed_mbps;
    unsigned n_events; /* moves on when the control thread should look at the device */
};

/* What a device does in the switch's place. */
enum device_offload {
    DEVICE_CHECKSUM = 1 << 0,
    DEVICE_TSO = 1 << 1,
    DEVICE_RSS_HASH = 1 << 2,
};

struct device;

struct device_ops {
    /* Returns at most BURST frames, or from Linux DEVICE_MAX_RECEIVED. A queue has one thread at a time. */
    unsigned (*receive)(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames);

    /* Takes over at most BURST frames. */
    void (*transmit)(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss);

    /* Readable when the queue has frames. A device without this has to be polled. */
    int (*descriptor)(const struct device *device, unsigned queue);

    /* Whether it takes this plain GSO frame as it is, whatever `max_frame_size` says. NULL if it takes none.
     */
    bool (*takes_gso_frame)(const struct device *device, const struct rte_mbuf *frame,
                            const struct gso_frame_layout *layout);

    /* For the carrier thread. False while the link is being set up or down, which can take seconds. NULL if
     * its Linux interface tells all; otherwise the device also has a `mac` of its own. */
    bool (*read_link)(struct device *device, struct device_link *link);

    /* The rest is for the control thread. */

    /* Where the driver can do that. NULL if its Linux interface is to be set up and down instead. */
    void (*set_link)(struct device *device, bool up);

    /* False once it has to be closed and opened again: its interface has been taken from under it, even if
     * another has its name, or its NIC has been reset. The carrier thread asks a tap too. */
    bool (*is_attached)(struct device *device);

    /* Told of its interface's MTU now and then. May be NULL. */
    void (*note_mtu)(struct device *device, unsigned mtu);

    /* Adds what it has lost since it was opened. May be NULL. */
    void (*add_losses)(struct device *device, struct device_losses *losses);

    /* Whether its interface outlasts the switch, if the switch has made that. NULL but for a tap. */
    void (*set_lasting)(struct device *device, bool lasts);

    /* At the end, devices with a `descriptor` are closed in several threads at once. */
    void (*close)(struct device *device);
};

struct device {
    const struct device_ops *ops;
    atomic_uint n_receive_queues; /* a guest changes its own */
    unsigned n_transmit_queues;   /* each for one thread; 0 if any thread may transmit */
    atomic_uint max_frame_size;
    unsigned max_segments;
    atomic_uint offloads;
    atomic_int numa_node;
    int link_index; /* of its Linux interface, or 0 */
    uint8_t mac[ETH_ALEN];
    bool wants_checks;       /* `is_attached` has to be asked at intervals */
    bool has_transmit_rings; /* from which frames leave later, and not in order across queues */
    const char *driver;
    struct text_list limits; /* where it does less than was asked, as sentences for the user */
};

static inline void device_lose(struct transmit_loss *loss, const struct rte_mbuf *frame)
{
    loss->packets++;
    loss->bytes += frame->pkt_len;
}

struct device *device_packet_open(const struct link_info *link, struct error *error);

/* A packet socket that receives nothing, and keeps the interface promiscuous while it is open; or -1. */
int device_packet_promiscuous_socket(const struct link_info *link, struct error *error);

/* Creates the tap, with that address, unless it exists. */
struct device *device_tap_open(const char *name, const uint8_t mac[ETH_ALEN], struct error *error);

struct device *device_xdp_open(const struct link_info *link, unsigned n_queues, struct error *error);
