#include "node/node.h"

#include "node/liveness.h"
#include "node/node_description.h"
#include "node/segment.h"

/* For each port. Routed messages, which are cheap to pass on, are limited by the host alone. */
#define ETDP_PER_SECOND 10000
#define ETDP_BURST 4096
#define BFD_PER_SECOND 2000
#define BFD_BURST 256
#define HDDP_PER_SECOND 10000
#define HDDP_BURST 4096

#define PDU_OFFSET (ETH_HLEN + 1)
#define STALL_NS (2 * NS_PER_MS)

static void send_etdp(struct etdp_port *etdp_port, const uint8_t *frame, size_t size)
{
    struct node_port *port = node_port_of_etdp(etdp_port);

    port->node->host->send(port, frame, size);
}

static void send_hddp(struct hddp_port *hddp_port, const uint8_t *frame, size_t size)
{
    struct node_port *port = CONTAINER_OF(hddp_port, struct node_port, hddp);

    port->node->host->send(port, frame, size);
}

void node_init(struct node *node, const struct node_settings *settings, const struct node_host *host)
{
    *node = (struct node){.settings = *settings, .host = host, .deadline = CLOCK_NEVER};
    TAILQ_INIT(&node->ports);
    TAILQ_INIT(&node->attached);
    etdp_init(&node->etdp, &settings->etdp, send_etdp);
    node->etdp.describe = settings->describes_itself ? node_description_write : NULL;
    hddp_init(&node->hddp, &settings->hddp, send_hddp);
}

void node_release(struct node *node)
{
    struct node_port *port;

    TAILQ_FOREACH (port, &node->ports, siblings)
        segment_reset(port, 0);
    etdp_release(&node->etdp);
    hddp_release(&node->hddp);
}

struct claim node_claim(const struct node_settings *settings, const struct node_port_settings *port)
{
    struct claim claim = {0};

    if (settings->runs_etdp)
        claim_add_etdp(&claim, settings->etdp.wire.ethertype);
    if (settings->runs_etdp || port->demands_bfd)
        claim_add_bfd(&claim, ETDP_GROUP_MAC);
    if (port->is_ipv6)
        claim_add_bfd_ipv6(&claim, port->mac, &port->local_ipv6);
    else if ((settings->runs_etdp && !port->is_edge) || port->demands_bfd)
        claim_add_bfd(&claim, BFD_DEFAULT_MAC);
    if (port->demands_bfd && !port->is_ipv6) {
        claim_add_bfd(&claim, port->mac);
        claim_add_arp(&claim, port->local_ip ? port->local_ip : BFD_DEFAULT_LOCAL_IP);
    }
    if (settings->runs_hddp && !port->skips_hddp)
        claim_add_hddp(&claim);
    return claim;
}

void node_set_mac(struct node_port *port, uint64_t mac)
{
    port->settings.mac = port->etdp.mac = port->hddp.mac = port->path.local_mac = mac;
    port->claim = node_claim(&port->node->settings, &port->settings);
}

static void note_change(struct node *node)
{
    if (node->settings.describes_itself)
        etdp_note_change(&node->etdp);
}

/* Passes the port's MTU and drain on to its neighbours. */
static void announce(struct node_port *port)
{
    struct etdp *etdp = &port->node->etdp;
    struct node_port *neighbour;

    TAILQ_FOREACH (neighbour, &port->segment.neighbours, siblings) {
        neighbour->etdp.mtu = port->etdp.mtu;
        neighbour->etdp.is_drained = port->etdp.is_drained;
        etdp_announce(etdp, &neighbour->etdp);
    }
    etdp_announce(etdp, &port->etdp);
    etdp_note_change(etdp);
}

void node_set_mtu(struct node_port *port, unsigned mtu)
{
    if (mtu == port->mtu)
        return;
    port->mtu = mtu;
    port->etdp.mtu = MIN(mtu, ETH_DATA_LEN);
    announce(port);
}

void node_set_drained(struct node_port *port, bool is_drained)
{
    port->etdp.is_drained = is_drained;
    port->etdp.is_drained_by_neighbour &= is_drained || port->etdp.link.has_neighbour;
    announce(port);
}

void node_skip_hddp(struct node_port *port, bool skips_hddp, uint64_t now)
{
    port->settings.skips_hddp = skips_hddp;
    port->claim = node_claim(&port->node->settings, &port->settings);
    liveness_judge(port, now);
}

void node_set_hddp(struct node *node, bool runs_hddp, uint64_t now)
{
    struct node_port *port;

    /* Its links are not lost, so its askers must not hear that they are. */
    hddp_forget_askers(&node->hddp);
    node->settings.runs_hddp = runs_hddp;
    TAILQ_FOREACH (port, &node->ports, siblings)
        node_skip_hddp(port, port->settings.skips_hddp, now);
}

void node_add_port(struct node *node, struct node_port *port, const struct node_port_settings *settings,
                   uint64_t now)
{
    *port = (struct node_port){.node = node, .settings = *settings, .mtu = ETH_DATA_LEN};
    TAILQ_INSERT_TAIL(&node->ports, port, siblings);
    etdp_add_port(&node->etdp, &port->etdp, settings->number);
    port->hddp = (struct hddp_port){.number = settings->number, .is_wireless = settings->is_wireless};
    hddp_add_port(&node->hddp, &port->hddp);
    port->etdp.is_tunnel = settings->is_tunnel;
    segment_reset(port, now);
    port->etdp.runs_bfd = node->settings.bfd_interval_us > 0;
    token_bucket_init(&port->etdp_allowance, ETDP_PER_SECOND, ETDP_BURST, now);
    token_bucket_init(&port->bfd_allowance, BFD_PER_SECOND, BFD_BURST, now);
    token_bucket_init(&port->hddp_allowance, HDDP_PER_SECOND, HDDP_BURST, now);
    node_set_mac(port, settings->mac);
    liveness_reset(port, now);
}

void node_leave(struct node_port *port, uint64_t now)
{
    struct node_port *neighbour;

    TAILQ_FOREACH (neighbour, &port->segment.neighbours, siblings)
        liveness_leave(neighbour, now);
    liveness_leave(port, now);
}

void node_remove_port(struct node_port *port, uint64_t now)
{
    segment_reset(port, now);
    note_change(port->node);
    etdp_remove_port(&port->node->etdp, &port->etdp, now);
    hddp_remove_port(&port->node->hddp, &port->hddp, now);
    TAILQ_REMOVE(&port->node->ports, port, siblings);
}

void node_set_up(struct node_port *port, bool is_up, uint64_t now)
{
    if (is_up == port->is_up)
        return;
    port->is_up = is_up;
    port->other_key_heard_at = 0;
    segment_reset(port, now);
    liveness_reset(port, now);
    note_change(port->node);
}

static void receive_hddp(struct node_port *port, const uint8_t *frame, size_t size, uint64_t now)
{
    struct hddp *hddp = &port->node->hddp;

    if (token_bucket_take(&port->hddp_allowance, 1, now))
        hddp_receive(hddp, &port->hddp, frame, size, now);
    else
        hddp->counters.drops[HDDP_DROP_OVER_RATE]++;
}

static void receive_etdp(struct node_port *port, const uint8_t *bytes, size_t size, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    bool is_cheap =
        size > PDU_OFFSET && (bytes[PDU_OFFSET] == ETDP_ROUTED_MESSAGE || bytes[PDU_OFFSET] == ETDP_FRAGMENT);
    enum etdp_verdict verdict;
    struct etdp_frame frame;

    if (!is_cheap && !token_bucket_take(&port->etdp_allowance, 1, now)) {
        etdp->counters.drops[ETDP_DROP_OVER_RATE]++;
        return;
    }
    verdict = etdp_decode(etdp, bytes, size, &frame);
    /* During a change of key, a stranger is tried with each in turn. */
    if (verdict == ETDP_UNAUTHENTIC || (verdict == ETDP_SOUND && !port->segment.is_shared))
        port->other_key_heard_at = verdict == ETDP_SOUND ? 0 : now;
    if (verdict != ETDP_SOUND || !(port = segment_sort_etdp(port, &frame, now)))
        return;
    if (port->etdp.is_live)
        etdp_receive(etdp, &port->etdp, &frame, now);
    else
        etdp->counters.drops[ETDP_DROP_DEAD_PORT]++;
}

/* So that a third party's flood cannot starve the peer. */
static bool is_for_session(const struct node_port *port, const uint8_t *frame, size_t size)
{
    struct bfd_packet packet;
    struct bfd_path path;

    return port->has_session && bfd_packet_decode(frame, size, &packet, &path) &&
           packet.your_discriminator == port->session.discriminator;
}

static void receive_bfd_or_arp(struct node_port *port, bool is_bfd, const uint8_t *frame, size_t size,
                               uint64_t now)
{
    if (is_bfd && !(port = segment_sort_bfd(port, frame, size)))
        return;
    if (!token_bucket_take(&port->bfd_allowance, 1, now) && !(is_bfd && is_for_session(port, frame, size)))
        port->node->etdp.counters.drops[ETDP_DROP_OVER_RATE]++;
    else if (is_bfd)
        liveness_receive_bfd(port, frame, size, now);
    else
        liveness_receive_arp(port, frame, size);
}

void node_receive(struct node_port *port, const uint8_t *frame, size_t size, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    enum claim_kind kind = claim_classify(&port->claim, frame, size);
    bool is_etdp = kind == CLAIM_ETDP;

    if (kind == CLAIM_NONE)
        return;
    if (kind == CLAIM_HDDP)
        receive_hddp(port, frame, size, now);
    else if (port->settings.is_edge && (is_etdp || !port->settings.demands_bfd))
        etdp->counters.drops[ETDP_DROP_EDGE_PORT]++;
    else if (!port->is_up)
        etdp->counters.drops[ETDP_DROP_DEAD_PORT]++;
    else if (is_etdp)
        receive_etdp(port, frame, size, now);
    else
        receive_bfd_or_arp(port, kind == CLAIM_BFD, frame, size, now);
}

static uint64_t run_port(struct node_port *port, bool has_stalled, uint64_t now)
{
    uint64_t own =
        port->node->settings.bfd_interval_us > 0 ? liveness_run(port, has_stalled, now) : CLOCK_NEVER;
    uint64_t for_neighbours = segment_run(port, has_stalled, now);

    node_description_check_port(port, now);
    return MIN(own, for_neighbours);
}

uint64_t node_run(struct node *node, uint64_t now)
{
    bool has_stalled = now > node->deadline && now - node->deadline > STALL_NS;
    uint64_t deadline = CLOCK_NEVER;
    struct node_port *port;

    TAILQ_FOREACH (port, &node->ports, siblings) {
        uint64_t for_port = run_port(port, has_stalled, now);

        deadline = MIN(deadline, for_port);
    }
    if (node->settings.runs_hddp) {
        uint64_t for_hddp = hddp_run(&node->hddp, now);

        deadline = MIN(deadline, for_hddp);
    }
    node->deadline = etdp_run(&node->etdp, now);
    node->deadline = MIN(node->deadline, deadline);
    return node->deadline;
}
