/* What eTDP and SHP know at one node. */
#pragma once

#include "lib/prng.h"
#include "protocols/etdp/etdp_details.h"
#include "protocols/etdp/etdp_link.h"
#include "protocols/etdp/etdp_reports.h"
#include "protocols/etdp/etdp_routed_message.h"

/* clang-format off */
#define ETDP_DROPS(ROW) \
    ROW(MALFORMED,   "malformed") \
    ROW(UNAUTHENTIC, "unauthentic") \
    ROW(STALE,       "stale") \
    ROW(UNPROVEN,    "unproven") \
    ROW(OVER_RATE,   "over_rate") \
    ROW(EDGE_PORT,   "edge_port") \
    ROW(DEAD_PORT,   "dead_port") \
    ROW(NO_ROUTE,    "no_route") \
    ROW(TABLE_FULL,  "table_full")
/* clang-format on */

#define ETDP_DROP_CONSTANT(constant, name) ETDP_DROP_##constant,
enum etdp_drop {
    ETDP_DROPS(ETDP_DROP_CONSTANT) ETDP_DROP_REASONS
};

struct etdp_counters {
    uint64_t sent[ETDP_PDU_LIMIT];
    uint64_t received[ETDP_PDU_LIMIT];
    uint64_t drops[ETDP_DROP_REASONS];
    uint64_t n_repairs; /* parents found after the loss of one */
    uint64_t repair_ns; /* spent without a parent before those */
};

/* What etdp_output.c keeps for a neighbour. All zeros is its start. */
struct etdp_path {
    uint16_t mtu;      /* as the last search found it; or 0 */
    uint16_t answered; /* the largest probe of the present search */
    unsigned n_tries;  /* 0 between searches */
    uint64_t probe_at; /* between searches, the earliest time for the next */
    uint8_t *pieces;   /* of a frame that is arriving in fragments; NULL until there has been one */
    uint16_t n_bytes;
    uint64_t serial;
};

struct etdp_port {
    TAILQ_ENTRY(etdp_port) siblings; /* by number */
    uint16_t number;
    uint64_t mac;
    bool is_live;
    bool runs_bfd;
    bool is_tunnel;
    bool is_drained;
    bool is_drained_by_neighbour; /* which lasts while the link is down */
    bool uses_previous_key;
    uint16_t mtu; /* at most ETH_DATA_LEN */
    struct etdp_addressing addressing;
    struct etdp_path path;
    struct etdp_link link;
    struct etdp_position seen; /* the neighbour's; all zero without one */
    struct etdp_position told;
    enum etdp_pdu to_answer; /* 0 for none */
    bool owes_request;
    uint64_t holds_round_until; /* unless it answers sooner */
};

struct etdp_settings {
    uint64_t id;
    uint64_t dpid;
    enum etdp_kind kind;
    uint32_t period_ms; /* for a root */
    struct etdp_wire wire;
    uint64_t seed;
    uint32_t max_period_ms; /* to which a root's period grows while nothing changes; or 0 */
};

/* What uses the tree: a root's map and streams, or a switch's stream. Any function may be NULL. */
struct etdp_tenant {
    void (*on_record)(struct etdp_tenant *tenant, const struct etdp_record *record, uint64_t now);

    /* False if it is malformed. */
    bool (*on_routed_message)(struct etdp_tenant *tenant, const struct etdp_routed_message *routed,
                              uint64_t now);

    /* After each batch of events. Returns its next deadline. */
    uint64_t (*run)(struct etdp_tenant *tenant, uint64_t now);
};

typedef void etdp_send_fn(struct etdp_port *port, const uint8_t *frame, size_t size);

struct etdp;

/* Writes the details for the node's record, as etdp_details.h does. */
typedef void etdp_describe_fn(struct etdp *etdp, struct etdp_details *details, uint64_t now);

struct shp_move {
    struct etdp_port *port; /* NULL for none */
    uint64_t rank;          /* the node's when it began */
    uint64_t until;
    bool changes_root;
};

struct etdp {
    struct etdp_settings settings;
    etdp_send_fn *send;
    etdp_describe_fn *describe; /* may be NULL */
    struct etdp_tenant *tenant;
    struct etdp_tenant *commands; /* a second one, for ETDP_ROUTED_COMMAND; or NULL */
    TAILQ_HEAD(, etdp_port) ports;
    struct etdp_counters counters;
    struct prng prng;
    uint32_t boot;
    uint64_t deadline;
    bool keeps_previous_key;
    uint64_t previous_key_used_at;

    /* The node's place, which is SHP's to choose. An orphan keeps its tree and rank. */
    struct etdp_port *parent;
    struct etdp_tree tree;
    uint64_t rank;
    uint64_t wanted_rank; /* of the parent */
    uint64_t orphaned_at;
    struct etdp_failure failure;
    struct shp_move move;
    uint64_t n_parents;

    /* Rounds. */
    uint32_t round;
    uint32_t period_ms;
    bool round_is_due;
    bool is_collecting;
    bool knows_neighbours; /* it has finished a round */
    bool is_disturbed;     /* at a root: the topology has changed in this round */
    uint64_t round_began_at;

    /* Reports. */
    struct etdp_reports reports;
    uint32_t version;
    uint16_t failed_port;
    uint8_t flags;    /* for its summary */
    bool has_changed; /* since its last record */
    bool is_urgent;
};

static inline bool etdp_is_root(const struct etdp *etdp)
{
    return etdp->settings.kind == ETDP_KIND_ROOT;
}

static inline bool etdp_is_attached(const struct etdp *etdp)
{
    return etdp->parent || etdp_is_root(etdp);
}

static inline bool etdp_port_is_pruned(const struct etdp_port *port)
{
    return port->seen.is_child && port->seen.is_pruned;
}

/* The number that users know. On a shared segment each neighbour has a port of its own besides. */
static inline uint16_t etdp_port_real_number(const struct etdp_port *port)
{
    return port->addressing.from_port ? port->addressing.from_port : port->number;
}

static inline bool etdp_port_is_drained(const struct etdp_port *port)
{
    return port->is_drained || port->is_drained_by_neighbour;
}

/* Its MTU is too small for fragments, or needs them while its neighbour is of a release that knows none. */
static inline bool etdp_port_loses_long_frames(const struct etdp_port *port)
{
    if (port->seen.mtu)
        return MIN(port->mtu, port->seen.mtu) < ETDP_MIN_MTU;
    return port->seen.rank && port->mtu < ETH_DATA_LEN;
}

/* Whether the time has come. If not, the engine asks to be run then. */
static inline bool etdp_has_reached(struct etdp *etdp, uint64_t time, uint64_t now)
{
    if (now < time)
        etdp->deadline = MIN(etdp->deadline, time);
    return now >= time;
}
