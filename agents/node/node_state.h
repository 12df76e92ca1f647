/* A node and its ports, as node.c and liveness.c share them. */
#pragma once

#include <net/if.h>

#include "lib/token_bucket.h"
#include "node/claim.h"
#include "protocols/attached_device.h"
#include "protocols/bfd/bfd_session.h"
#include "protocols/etdp/etdp.h"
#include "protocols/hddp/hddp.h"
#include "protocols/lldp/lldp.h"

struct node_settings {
    struct etdp_settings etdp;
    struct hddp_settings hddp;
    bool runs_etdp;
    bool runs_hddp;           /* as a device */
    uint32_t bfd_interval_us; /* 0 for no BFD */
    bool fails_on_admin_down; /* of a BFD peer */
    bool runs_lldp;           /* It listens with eTDP too. */
};

struct node_port_settings {
    uint16_t number;
    uint64_t mac;
    bool is_edge;
    bool demands_bfd;  /* it is dead without a session; others get one when a neighbour offers it */
    uint32_t local_ip; /* both 0 if no addresses were given */
    uint32_t peer_ip;
    bool is_wireless;
    bool skips_hddp;
    char name[IFNAMSIZ];
    bool reports_sensors;
};

struct node_port {
    struct etdp_port etdp;
    struct hddp_port hddp;
    struct lldp_port lldp;
    TAILQ_ENTRY(node_port) siblings;
    struct node *node;
    struct node_port_settings settings;
    struct claim claim;
    struct token_bucket etdp_allowance;
    struct token_bucket bfd_allowance;
    struct token_bucket hddp_allowance;
    bool is_up;

    bool has_session;
    bool has_been_up;      /* the session */
    bool is_held_down;     /* by it */
    bool is_spared;        /* although the session is down, since the peer has shut it down */
    bool is_leaving;       /* its session has ended for good */
    uint64_t wanted_until; /* by a peer that has not brought it up yet */
    struct bfd_session session;
    struct bfd_path path;
};

struct node_host {
    void (*send)(struct node_port *port, const uint8_t *frame, size_t size);

    /* `is_held_down` or `is_spared` has changed. May be NULL, like the next. */
    void (*on_verdict)(struct node_port *port);

    /* When the port last had more to receive than it could take, or 0. */
    uint64_t (*overloaded_at)(struct node_port *port);
};

struct node {
    struct node_settings settings;
    const struct node_host *host;
    struct etdp etdp;
    struct hddp hddp;
    TAILQ_HEAD(, node_port) ports;
    struct ip_addresses addresses; /* of its machine */
    struct attached_devices attached;
    struct attached_table attached_table;
    uint64_t may_report_attached_at;
    struct lldp lldp;
    uint64_t deadline;
    uint64_t bfd_sent;
    uint64_t bfd_received;
};
