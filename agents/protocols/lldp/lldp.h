/* LLDP (IEEE 802.1AB) at one node. It announces the node with the standard's default timers, and keeps the
 * neighbours that it hears in a table of attached devices until their TTLs run out. No I/O. */
#pragma once

#include "lib/token_bucket.h"
#include "protocols/lldp/lldp_frame.h"

#define LLDP_MAX_NEIGHBOURS 256 /* on one port, so that it cannot fill the node's table */

enum lldp_drop {
    LLDP_DROP_MALFORMED,
    LLDP_DROP_IGNORED,
    LLDP_DROP_TABLE_FULL,
    LLDP_DROP_OVER_RATE,
    LLDP_DROP_REASONS,
};

struct lldp_counters {
    uint64_t sent;
    uint64_t received;
    uint64_t drops[LLDP_DROP_REASONS];
};

struct lldp_port {
    TAILQ_ENTRY(lldp_port) siblings;
    uint16_t number;
    const uint64_t *mac;
    const char *name;
    bool is_up;
    bool ignores_neighbours; /* until it next loses carrier */
    unsigned n_fast;         /* frames that are still to go at the fast rate */
    uint64_t send_at;
    uint64_t may_send_at;
    struct token_bucket allowance;
};

/* What the pointers lead to outlives the engine. */
struct lldp_settings {
    uint64_t id;
    uint16_t capabilities;
    const char *name;
    const struct ip_addresses *addresses;
    struct attached_table *table;
    void (*send)(struct lldp_port *port, const uint8_t *frame, size_t size); /* NULL if it only listens */
};

struct lldp {
    struct lldp_settings settings;
    TAILQ_HEAD(, lldp_port) ports;
    uint64_t expiry_at; /* no neighbour's TTL runs out before this */
    struct lldp_counters counters;
};

void lldp_init(struct lldp *lldp, const struct lldp_settings *settings);

/* The caller owns the port, and sets its number, address and name. It starts down. */
void lldp_add_port(struct lldp *lldp, struct lldp_port *port, uint64_t now);
void lldp_remove_port(struct lldp *lldp, struct lldp_port *port);
void lldp_set_up(struct lldp *lldp, struct lldp_port *port, bool is_up, uint64_t now);

/* Forgets the port's neighbours, and learns none until it has been down. */
void lldp_ignore_neighbours(struct lldp *lldp, struct lldp_port *port);

/* Has the neighbours forget this node at once, and takes the port to be down. */
void lldp_leave(struct lldp *lldp, struct lldp_port *port);

/* Announces the node again, since its name or addresses have changed. */
void lldp_note_change(struct lldp *lldp, uint64_t now);

void lldp_receive(struct lldp *lldp, struct lldp_port *port, const uint8_t *bytes, size_t size, uint64_t now);

/* Call it after each batch of the above, and at the deadline that it returns. */
uint64_t lldp_run(struct lldp *lldp, uint64_t now);

const char *lldp_drop_name(enum lldp_drop reason);
