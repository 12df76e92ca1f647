/* The one interface between the planner and a kind of device. All but `set_live` is for the control thread.
 *
 * A back end has made a change, for every packet, when the call returns. So no barrier has to wait for it. */
#pragma once

#include <knit/offload_edit.h>

#include "offload/entries.h"
#include "offload/tally.h"

#define MAX_RESERVED_TYPES 3

/* What a back end can do. */
struct abilities {
    size_t capacity;          /* in entries; the device may prove to have less */
    unsigned masks_per_table; /* for a device that may refuse with SKIP_MASKS */
    unsigned edits;           /* that it can make for a flow */
    unsigned bucket_edits;    /* and for a bucket */
    bool marks;               /* it knows ROLE_MARK */
    bool handles_fragments;   /* it hands every IP fragment to software */

    /* It can leave a packet to software, untouched, at any step. So it can have all tables, and needs no
     * promise about a packet's headers or a port's state. Any other has table 0 alone. */
    bool gives_back;

    /* 0 if it orders entries by their priorities, gives back a packet for which two tie, and can change one
     * in place. Otherwise it orders them by their levels, of which it has this many, and keeps a copy of each
     * for each port. */
    unsigned n_levels;
};

/* A flow's instructions. Only one of the two edits has an exit. */
struct hardware_actions {
    uint8_t effects;
    uint8_t next_table;
    uint64_t metadata;
    uint64_t metadata_mask;
    struct edit apply;
    struct edit write;

    const struct group *examined; /* whose buckets decided the outcome, or NULL */

    /* The exit's group, which takes its first live bucket. */
    const struct group_body *group;
    struct edit_bucket buckets[EDIT_MAX_BUCKETS];
};

/* Frames that may be the agents', and that a device leaves to software whatever its entries say. */
struct reserved_frames {
    uint16_t types[MAX_RESERVED_TYPES]; /* 0 where there is none */
    uint16_t udp_port;                  /* a destination in IPv4, or 0 */
    uint16_t ipv6_udp_port;             /* likewise; if there is one, neighbour discovery is reserved too */
};

/* A port that has a device. Reasons are NULL where there is none, and otherwise last as long as the port. */
struct offload_port {
    struct switch_port *port;
    struct device *device;
    TAILQ_ENTRY(offload_port) siblings;

    /* Why the switch wants to see what the port receives, and what it sends. */
    const char *receive_ban;
    const char *send_ban;

    /* The back end's: how it has taken the port on, or NULL, and why it cannot receive or send there. */
    const char *mode;
    const char *receive_fault;
    const char *send_fault;
    void *in_device;

    /* As the planner last heard. */
    bool is_live;
    bool is_drained;
    bool was_receiving;
    bool was_sending;
};

static inline bool offload_port_receives(const struct offload_port *port)
{
    return port && !port->receive_ban && !port->receive_fault;
}

static inline bool offload_port_sends(const struct offload_port *port)
{
    return port && !port->send_ban && !port->send_fault;
}

/* What back ends read of the switch. */
struct offload_context {
    struct tally tally;
    struct reserved_frames reserved;
    TAILQ_HEAD(, offload_port) ports;
    size_t n_receiving;
    struct offload_port *by_number[PORT_NUMBERS];

    /* For a back end that has found a new fault in a port, or lost one. */
    void (*refresh)(struct offload_context *context);
};

struct backend;

struct backend_ops {
    bool (*can_match)(enum field_id field, const struct match *match);

    /* Adds the entry. A back end without levels may be given one that it has, and must not refuse to make
     * that a guard. Only ROLE_FULL has hardware actions. After a rejection nothing has changed. */
    struct skip_reason (*put)(struct backend *backend, struct entry *entry, enum entry_role role,
                              const struct hardware_actions *hw_actions);

    /* Both of these, and a change in place, tally what the entry has counted so far. */
    void (*remove)(struct backend *backend, struct entry *entry);
    void (*collect_entry)(struct backend *backend, struct entry *entry);

    /* Tallies what ports and buckets have counted apart from entries. */
    void (*collect)(struct backend *backend);

    /* A back end with levels has no entries while ports are opened or closed, or start or stop receiving. */
    void (*open_port)(struct backend *backend, struct offload_port *port);
    void (*close_port)(struct backend *backend, struct offload_port *port);

    /* After any of those changes, or one of bans or of the reserved frames. */
    void (*update_ports)(struct backend *backend);

    /* For any thread. It moves the traffic of the buckets that watch the port, and touches no entry. */
    void (*set_live)(struct backend *backend, uint16_t number, bool is_live);

    /* Once every entry has been removed from a device that has failed. False if it is still unfit. NULL for
     * a device that cannot fail. */
    bool (*recover)(struct backend *backend);

    /* From now on gives back the packets of all entries that have the group in their hardware actions so
     * far, and tallies its buckets for the last time. NULL for a device where each of those entries has to
     * stop. */
    void (*stop_group)(struct backend *backend, uint32_t id);

    void (*destroy)(struct backend *backend);
};

struct backend {
    const struct backend_ops *ops;
    struct abilities abilities;
    atomic_bool has_failed; /* it has stopped all its entries, and refuses new ones */
};

/* A capacity of 0 stands for the back end's own choice. */
struct backend *backend_xdp_create(struct event_base *loop, struct offload_context *context, size_t capacity,
                                   struct error *error);
struct backend *backend_nic_create(struct offload_context *context, size_t capacity);
