#include "protocols/shp/shp.h"

#include "lib/clock.h"

#define STEP (UINT64_C(1) << 20) /* from a parent's rank to that of a child that is free to choose */
#define MARGIN 256               /* that a node asks its parent to leave, for itself and for later requests */
#define MOVE_PATIENCE_NS (2 * NS_PER_SECOND)
#define LOYALTY_PATIENCES 3

static void lose_parent(struct etdp *etdp, uint64_t now)
{
    etdp->parent = NULL;
    etdp->move.port = NULL;
    etdp->orphaned_at = now;
    etdp_reports_resend_all(&etdp->reports);
}

void shp_lose_neighbour(struct etdp *etdp, const struct etdp_port *port, uint64_t now)
{
    if (port == etdp->move.port)
        etdp->move.port = NULL;
    if (port == etdp->parent) {
        lose_parent(etdp, now);
        etdp->failure = (struct etdp_failure){etdp->settings.id, port->number};
    }
}

static void take_parent(struct etdp *etdp, struct etdp_port *port)
{
    uint64_t above = port->seen.rank;
    uint64_t below = MIN(above + STEP, ETDP_MAX_RANK);

    etdp->rank = above < etdp->rank ? MIN(etdp->rank, below) : below;
    etdp->parent = port;
    etdp->move.port = NULL;
    etdp->failure = (struct etdp_failure){0};
    etdp->n_parents++;
    etdp->has_changed = true;
    /* In another tree every node reports anyway, in the round that follows. */
    etdp->is_urgent = etdp_tree_equals(port->seen.tree, etdp->tree);
    etdp_reports_resend_all(&etdp->reports);
}

static bool can_be_parent(const struct etdp *etdp, const struct etdp_port *port)
{
    const struct etdp_position *seen = &port->seen;

    return seen->is_attached && seen->rank < ETDP_MAX_RANK && shp_is_feasible(seen->rank, etdp->rank) &&
           !etdp_link_is_in_doubt(&port->link);
}

/* Joining another root ends the OpenFlow connection, so the old one's tree gets a little time to make an
 * offer. */
static uint64_t loyal_until(const struct etdp *etdp)
{
    const struct etdp_port *port;
    uint64_t patience = 0;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (port->link.n_delays > 0)
            patience = MAX(patience, etdp_link_patience_ns(&port->link));
    }
    return etdp->n_parents > 0 ? etdp->orphaned_at + LOYALTY_PATIENCES * patience : 0;
}

static void end_orphanhood(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    if (etdp->n_parents > 0) {
        etdp->counters.n_repairs++;
        etdp->counters.repair_ns += now - MIN(now, etdp->orphaned_at);
    }
    take_parent(etdp, port);
}

static bool is_avoided(const struct etdp_port *port)
{
    return etdp_port_is_drained(port) || etdp_port_loses_long_frames(port);
}

static bool is_better(const struct etdp_port *port, const struct etdp_port *other)
{
    return is_avoided(port) != is_avoided(other) ? is_avoided(other) : port->seen.rank < other->seen.rank;
}

static void find_parent(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *own = NULL;
    struct etdp_port *foreign = NULL;
    struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        struct etdp_port **best = port->seen.tree.root == etdp->tree.root ? &own : &foreign;

        if (can_be_parent(etdp, port) && (!*best || is_better(port, *best)))
            *best = port;
    }
    if (own)
        end_orphanhood(etdp, own, now);
    else if (foreign && etdp_has_reached(etdp, loyal_until(etdp), now))
        end_orphanhood(etdp, foreign, now);
}

static void go_on_moving(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *port = etdp->move.port;

    if (etdp_has_reached(etdp, etdp->move.until, now))
        etdp->move.port = NULL;
    else if (!port->owes_request && !port->link.awaited && can_be_parent(etdp, port) &&
             (etdp->move.changes_root ? port->seen.tree.root != etdp->tree.root
                                      : etdp_tree_equals(port->seen.tree, etdp->tree)))
        take_parent(etdp, port);
}

/* The lowest rank that a neighbour needs this node to get below; or 0. */
static uint64_t find_need(const struct etdp *etdp)
{
    const struct etdp_port *port;
    uint64_t need = 0;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        uint64_t wanted = port->seen.wanted_rank;

        if (wanted >= ETDP_MIN_RANK + STEP && !shp_is_feasible(etdp->rank, wanted) && port != etdp->parent)
            need = need ? MIN(need, wanted) : wanted;
    }
    return need;
}

static void make_room(struct etdp *etdp)
{
    uint64_t need = find_need(etdp);

    etdp->wanted_rank = 0;
    if (need == 0)
        return;
    if (!etdp->parent)
        etdp->rank = need - STEP;
    else if (etdp->parent->seen.rank + 1 < need)
        etdp->rank = etdp->parent->seen.rank + (need - etdp->parent->seen.rank) / 2;
    else
        etdp->wanted_rank = need - MARGIN;
}

void shp_settle(struct etdp *etdp, uint64_t now)
{
    if (etdp->parent && (!etdp->parent->seen.is_attached || etdp->parent->seen.rank >= etdp->rank))
        lose_parent(etdp, now);
    if (!etdp_is_attached(etdp))
        find_parent(etdp, now);
    if (etdp->move.port)
        go_on_moving(etdp, now);
    if (etdp_is_attached(etdp))
        make_room(etdp);
}

uint64_t shp_wanted_rank(const struct etdp *etdp, const struct etdp_port *port)
{
    if (!etdp_is_attached(etdp))
        return etdp->rank;
    if (port == etdp->parent)
        return etdp->wanted_rank;
    /* Not the present rank: were the neighbour a descendant, the two would chase each other down. */
    return port == etdp->move.port ? etdp->move.rank : 0;
}

void shp_order_encode(const struct shp_order *order, uint8_t bytes[SHP_ORDER_SIZE])
{
    uint8_t *at = append_be(append_be(bytes, ETDP_ID_SIZE, order->node), 4, order->tree_boot);

    append_be(append_be(at, ETDP_PORT_SIZE, order->port), 1, order->changes_root);
}

bool shp_order_decode(struct reader bytes, struct shp_order *order)
{
    order->node = read_be(&bytes, ETDP_ID_SIZE);
    order->tree_boot = read_u32(&bytes);
    order->port = read_u16(&bytes);
    order->changes_root = bytes.left > 0 && read_u8(&bytes) & 1;
    return !bytes.overrun;
}

void shp_obey(struct etdp *etdp, const struct shp_order *order, struct etdp_port *port, uint64_t now)
{
    if (!port || !etdp->parent || port == etdp->parent || order->node != etdp->settings.id ||
        order->tree_boot != etdp->tree.boot ||
        (port == etdp->move.port && etdp->move.rank == etdp->rank &&
         etdp->move.changes_root == order->changes_root))
        return;
    etdp->move = (struct shp_move){port, etdp->rank, now + MOVE_PATIENCE_NS, order->changes_root};
    port->owes_request = true;
}
