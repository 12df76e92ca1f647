#include "protocols/etdp/etdp_transmit.h"

#include "lib/clock.h"
#include "protocols/etdp/etdp_key.h"
#include "protocols/etdp/etdp_output.h"
#include "protocols/etdp/etdp_round.h"
#include "protocols/shp/shp.h"

/* Pruned children cannot help with a repair, and hear of the failure only if there has been none by then. */
#define PRUNED_NOTICE_NS (500 * NS_PER_MS)

void etdp_transmit_frame(struct etdp *etdp, struct etdp_port *port, struct etdp_frame *frame, uint64_t now)
{
    etdp_link_stamp(&port->link, &frame->stamp, now);
    /* A challenge has the key of the frame that it answers. A stranger may know either key. */
    if (frame->pdu != ETDP_CHALLENGE && etdp->settings.wire.has_previous_key)
        frame->has_previous_key =
            port->link.has_neighbour ? port->uses_previous_key : frame->stamp.serial & 1;
    etdp_output_send(etdp, port, frame, now);
}

bool etdp_transmit_is_dead_end(const struct etdp *etdp)
{
    const struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (port->link.has_neighbour && port != etdp->parent && !etdp_port_is_pruned(port))
            return false;
    }
    return true;
}

static struct etdp_position position_for(const struct etdp *etdp, const struct etdp_port *port)
{
    bool is_child = port == etdp->parent;

    return (struct etdp_position){
        .is_attached = etdp_is_attached(etdp),
        .is_child = is_child,
        .is_pruned = is_child && etdp->knows_neighbours && etdp_transmit_is_dead_end(etdp),
        .has_reported = is_child && !etdp_round_is_open(etdp) && !etdp_reports_has_unsent(&etdp->reports),
        .runs_bfd = port->runs_bfd,
        .drains = port->is_drained,
        .tree = etdp->tree,
        .round = etdp->round,
        .period_ms = etdp->period_ms,
        .rank = etdp->rank,
        .wanted_rank = shp_wanted_rank(etdp, port),
        .mtu = port->mtu,
        .key_print = etdp_key_print(etdp->settings.wire.key)};
}

/* It is also the answer, if one is owed. */
static void say(struct etdp *etdp, struct etdp_port *port, struct etdp_frame frame, uint64_t now)
{
    frame.position = port->told = position_for(etdp, port);
    frame.failure = etdp->failure;
    frame.stamp.is_answer = port->to_answer != 0;
    port->to_answer = 0;
    etdp_transmit_frame(etdp, port, &frame, now);
}

static void send_reports(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    uint8_t records[ETDP_MAX_RECORDS_SIZE];

    while ((etdp->is_urgent || !etdp_round_is_open(etdp)) &&
           etdp_reports_can_send(&etdp->reports, port->link.serial + 1)) {
        struct etdp_frame frame = {.stamp = {.wants_answer = true, .is_urgent = etdp->is_urgent}};
        bool is_notice = false;

        frame.body = (struct reader){
            records, etdp_reports_take(&etdp->reports, port->link.serial + 1, records, &is_notice)};
        /* As in SHP: a topoReply joins the new parent, and a replyUpdate carries the notice from there. */
        frame.pdu = is_notice && port->told.is_child ? ETDP_REPLY_UPDATE : ETDP_TOPO_REPLY;
        say(etdp, port, frame, now);
    }
    etdp->is_urgent &= etdp_reports_has_unsent(&etdp->reports);
}

static bool grants(const struct etdp_position *position, uint64_t wanted_rank)
{
    return wanted_rank != 0 && position->is_attached && shp_is_feasible(position->rank, wanted_rank);
}

static bool has_news_for_parent(const struct etdp_position *told, const struct etdp_position *position)
{
    return told->is_pruned != position->is_pruned ||
           (position->has_reported && (!told->has_reported || told->round != position->round));
}

/* The message that brings the neighbour up to date, or 0 if nothing that matters to it has changed. */
static enum etdp_pdu choose_news(struct etdp *etdp, const struct etdp_port *port, uint64_t now)
{
    const struct etdp_position *told = &port->told;
    struct etdp_position position = position_for(etdp, port);
    bool asks = position.wanted_rank != 0 && position.wanted_rank != told->wanted_rank;

    if (!position.is_attached) {
        bool is_spared =
            etdp_port_is_pruned(port) && !etdp_has_reached(etdp, etdp->orphaned_at + PRUNED_NOTICE_NS, now);

        return (told->is_attached || asks) && !is_spared ? ETDP_TOPO_UPDATE : 0;
    }
    if (told->is_child != position.is_child)
        return ETDP_ECHO_REPLY;
    if (asks || (grants(&position, port->seen.wanted_rank) && !grants(told, port->seen.wanted_rank)) ||
        (port->seen.is_child && told->is_attached && told->rank < position.rank))
        return ETDP_REPLY_UPDATE;
    return position.is_child && has_news_for_parent(told, &position) ? ETDP_TOPO_REPLY : 0;
}

static void tell(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    enum etdp_pdu news;

    if (port->to_answer == ETDP_TOPO_REQUEST)
        say(etdp, port, (struct etdp_frame){ETDP_ECHO_REPLY}, now);
    if (port == etdp->parent)
        send_reports(etdp, port, now);
    if (port->owes_request) {
        port->owes_request = false;
        news = etdp_is_attached(etdp) ? ETDP_TOPO_REQUEST : ETDP_TOPO_UPDATE;
        say(etdp, port, (struct etdp_frame){news, {.wants_answer = true}}, now);
    }
    news = port->link.has_neighbour ? choose_news(etdp, port, now) : 0;
    if (!news && port->to_answer)
        news = port->to_answer == ETDP_TOPO_UPDATE && etdp_is_attached(etdp) ? ETDP_REPLY_UPDATE : ETDP_ACK;
    if (news)
        say(etdp, port, (struct etdp_frame){news, {.wants_answer = !port->to_answer}}, now);
}

void etdp_transmit_to_all(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *port;

    /* The parent first, since it may be waiting to restore the control path. */
    if (etdp->parent)
        tell(etdp, etdp->parent, now);
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (port->is_live && port != etdp->parent)
            tell(etdp, port, now);
    }
}
