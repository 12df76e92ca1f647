/* What eTDP and SHP know at one node. */
#pragma once

#include "lib/prng.h"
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

struct etdp_port {
    TAILQ_ENTRY(etdp_port) siblings; /* by number */
    uint16_t number;
    uint64_t mac;
    bool is_live;
    bool runs_bfd;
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

struct shp_move {
    struct etdp_port *port; /* NULL for none */
    uint64_t rank;          /* the node's when it began */
    uint64_t until;
};

struct etdp {
    struct etdp_settings settings;
    etdp_send_fn *send;
    struct etdp_tenant *tenant;
    struct etdp_tenant *commands; /* a second one, for ETDP_ROUTED_COMMAND; or NULL */
    TAILQ_HEAD(, etdp_port) ports;
    struct etdp_counters counters;
    struct prng prng;
    uint32_t boot;
    uint64_t deadline;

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
    uint64_t round_began_at;

    /* Reports. */
    struct etdp_reports reports;
    uint32_t version;
    uint16_t failed_port;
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

/* Whether the time has come. If not, the engine asks to be run then. */
static inline bool etdp_has_reached(struct etdp *etdp, uint64_t time, uint64_t now)
{
    if (now < time)
        etdp->deadline = MIN(etdp->deadline, time);
    return now >= time;
}
