/* A node and its ports, as node.c and liveness.c share them. */
#pragma once

#include <net/if.h>

#include "lib/token_bucket.h"
#include "node/claim.h"
#include "protocols/attached_device.h"
#include "protocols/bfd/bfd_auth.h"
#include "protocols/etdp/etdp.h"
#include "protocols/hddp/hddp.h"

/* Port numbers above those of interfaces, for tunnels and for the neighbours on shared segments. */
#define NODE_FIRST_TUNNEL_PORT 65280
#define NODE_MAX_TUNNELS 128
#define NODE_FIRST_NEIGHBOUR_PORT (NODE_FIRST_TUNNEL_PORT + NODE_MAX_TUNNELS)
#define NODE_MAX_NEIGHBOUR_PORTS 126

struct node_settings {
    struct etdp_settings etdp;
    struct hddp_settings hddp;
    bool runs_etdp;
    bool runs_hddp;           /* as a device */
    uint32_t bfd_interval_us; /* 0 for no BFD */
    bool fails_on_admin_down; /* of a BFD peer */
    bool describes_itself;    /* in eTDP's records */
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
    bool is_ipv6; /* BFD runs between the next two */
    struct in6_addr local_ipv6;
    struct in6_addr peer_ipv6;
    struct bfd_keys bfd_keys;
    bool is_tunnel;
    uint32_t least_bfd_interval_us;
};

TAILQ_HEAD(node_ports, node_port);

/* What segment.c knows of the nodes that a port hears. It starts afresh when the port loses carrier. */
struct segment {
    bool is_shared;
    struct etdp_endpoint senders[2]; /* the latest first */
    uint64_t nonce;                  /* of the last roll call */
    uint64_t called_at;
    struct etdp_endpoint respondent; /* the first to that */
    uint64_t old_node_heard_at;
    uint64_t overflowed_at;
    unsigned n_neighbours;
    struct node_ports neighbours;
};

struct node_port {
    struct etdp_port etdp;
    struct hddp_port hddp;
    TAILQ_ENTRY(node_port) siblings;
    struct node *node;
    struct node_port_settings settings;
    struct claim claim;
    struct token_bucket etdp_allowance;
    struct token_bucket bfd_allowance;
    struct token_bucket hddp_allowance;
    bool is_up;
    unsigned mtu;
    struct segment segment;
    struct node_port *real_port; /* if this one stands for a neighbour on that one's shared segment */
    uint64_t other_key_heard_at;

    /* As the host was last told. */
    enum etdp_problem problem;
    bool is_drained;

    bool has_session;
    bool has_been_up;      /* the session */
    bool is_held_down;     /* by it */
    bool is_spared;        /* although the session is down, since the peer has shut it down */
    bool is_leaving;       /* its session has ended for good */
    uint64_t wanted_until; /* by a peer that has not brought it up yet */
    struct bfd_session session;
    struct bfd_path path;
    uint64_t peer_source_mac; /* of the last packet that the session accepted, like the next */
    uint32_t peer_source_ip;
    struct bfd_auth auth;
    uint64_t next_complaint_at[BFD_AUTH_FAILURES];
};

struct node_host {
    void (*send)(struct node_port *port, const uint8_t *frame, size_t size);

    /* `is_held_down` or `is_spared` has changed. May be NULL, like the next. */
    void (*on_verdict)(struct node_port *port);

    /* When the port last had more to receive than it could take, or 0. */
    uint64_t (*overloaded_at)(struct node_port *port);

    /* `problem` or `is_drained` has changed. May be NULL. */
    void (*on_problem)(struct node_port *port);
    void (*on_drain)(struct node_port *port);
    /* At most once a minute for each port and cause. May be NULL. */
    void (*on_unauthentic_bfd)(struct node_port *port, enum bfd_auth_failure failure,
                               const struct bfd_packet *packet);
};

struct node {
    struct node_settings settings;
    const struct node_host *host;
    struct etdp etdp;
    struct hddp hddp;
    struct node_ports ports;       /* without those of neighbours on shared segments */
    struct ip_addresses addresses; /* of its machine */
    struct attached_devices attached;
    uint64_t deadline;
    uint64_t bfd_sent;
    uint64_t bfd_received;
};

/* The host's functions may be given the port of a neighbour on a shared segment. This is the host's own. */
static inline struct node_port *node_real_port(struct node_port *port)
{
    return port->real_port ? port->real_port : port;
}

static inline struct node_port *node_port_of_etdp(struct etdp_port *port)
{
    return CONTAINER_OF(port, struct node_port, etdp);
}
