#include "node/liveness.h"

#include "protocols/bfd/bfd_ipv6.h"

#define INVITATION_NS (5 * NS_PER_SECOND)
#define COMPLAINT_NS (60 * NS_PER_SECOND)

void liveness_judge(struct node_port *port, uint64_t now)
{
    struct node *node = port->node;
    bool session_is_up = port->has_session && port->session.state == BFD_UP;
    bool is_spared =
        port->has_session && bfd_session_is_suspended(&port->session) && !node->settings.fails_on_admin_down;
    bool is_held_down = (port->settings.demands_bfd || port->has_been_up) && !session_is_up && !is_spared;
    bool works = port->is_up && !is_held_down;

    if (port->is_leaving)
        return;
    port->has_been_up |= session_is_up;
    if (is_held_down != port->is_held_down || is_spared != port->is_spared) {
        port->is_held_down = is_held_down;
        port->is_spared = is_spared;
        if (node->host->on_verdict)
            node->host->on_verdict(port);
    }
    etdp_set_live(&node->etdp, &port->etdp, node->settings.runs_etdp && !port->settings.is_edge && works,
                  now);
    hddp_set_live(&node->hddp, &port->hddp, node->settings.runs_hddp && !port->settings.skips_hddp && works,
                  now);
}

/* Between Knit's own nodes, frames go to an address that no bridge floods. */
static void start_session(struct node_port *port)
{
    const struct node_port_settings *settings = &port->settings;
    struct prng *prng = &port->node->etdp.prng;

    port->has_session = true;
    bfd_session_start(&port->session,
                      MAX(port->node->settings.bfd_interval_us, settings->least_bfd_interval_us),
                      prng_next(prng));
    if (port->real_port) /* see segment_sort_bfd() */
        port->session.discriminator = (uint32_t)port->etdp.link.nonce;
    port->path = (struct bfd_path){.local_mac = settings->mac,
                                   .peer_mac = settings->demands_bfd ? BFD_DEFAULT_MAC : ETDP_GROUP_MAC,
                                   .local_ip = settings->local_ip ? settings->local_ip : BFD_DEFAULT_LOCAL_IP,
                                   .peer_ip = settings->peer_ip ? settings->peer_ip : BFD_DEFAULT_PEER_IP,
                                   .source_port = BFD_FIRST_SOURCE_PORT +
                                                  prng_below(prng, UINT16_MAX + 1 - BFD_FIRST_SOURCE_PORT),
                                   .is_ipv6 = settings->is_ipv6,
                                   .local_ipv6 = settings->local_ipv6,
                                   .peer_ipv6 = settings->peer_ipv6};
    port->auth = (struct bfd_auth){.next_sequence = prng_next(&port->session.prng)};
}

void liveness_reset(struct node_port *port, uint64_t now)
{
    if (!port->settings.demands_bfd)
        port->has_session = port->has_been_up = false;
    else if (port->has_session)
        bfd_session_lose_path(&port->session);
    else
        start_session(port);
    liveness_judge(port, now);
}

/* A peer is answered in the way that it addressed us. */
static void learn_path(struct node_port *port, const struct bfd_path *seen)
{
    bool is_unicast = seen->local_mac == port->settings.mac;

    port->peer_source_mac = seen->peer_mac;
    port->peer_source_ip = seen->peer_ip;
    port->path.peer_mac = is_unicast ? seen->peer_mac : seen->local_mac;
    if (is_unicast && !port->settings.local_ip) {
        port->path.local_ip = seen->local_ip;
        port->path.peer_ip = seen->peer_ip;
    }
}

/* Whether it comes from the peer's address, if one was given. */
static bool has_peer_address(const struct node_port_settings *settings, const struct bfd_path *seen)
{
    if (settings->is_ipv6)
        return seen->is_ipv6 && IN6_ARE_ADDR_EQUAL(&seen->peer_ipv6, &settings->peer_ipv6);
    return !settings->peer_ip || seen->peer_ip == settings->peer_ip;
}

/* Another device on the segment, which is looking for a peer. A peer that has restarted has the addresses
 * that it had before, or else is heard once the session has timed out. */
static bool is_from_third_party(const struct node_port *port, const struct bfd_packet *packet,
                                const struct bfd_path *seen)
{
    return port->has_session && port->session.state >= BFD_INIT && packet->your_discriminator == 0 &&
           packet->my_discriminator != port->session.remote.my_discriminator &&
           (seen->peer_mac != port->peer_source_mac || seen->peer_ip != port->peer_source_ip);
}

static bool is_authentic(struct node_port *port, const struct bfd_packet *packet, uint64_t now)
{
    enum bfd_auth_failure failure = bfd_auth_verify(&port->settings.bfd_keys, packet);
    struct node *node = port->node;

    if (!failure && port->has_session && !bfd_auth_is_in_sequence(&port->auth, &port->session, packet, now))
        failure = BFD_AUTH_OUT_OF_SEQUENCE;
    if (!failure)
        return true;
    node->etdp.counters.drops[ETDP_DROP_UNAUTHENTIC]++;
    if (node->host->on_unauthentic_bfd && now >= port->next_complaint_at[failure]) {
        port->next_complaint_at[failure] = now + COMPLAINT_NS;
        node->host->on_unauthentic_bfd(port, failure, packet);
    }
    return false;
}

void liveness_receive_bfd(struct node_port *port, const uint8_t *frame, size_t size, uint64_t now)
{
    struct node *node = port->node;
    struct bfd_packet packet;
    struct bfd_path seen;

    if (!bfd_packet_decode(frame, size, &packet, &seen)) {
        node->etdp.counters.drops[ETDP_DROP_MALFORMED]++;
        return;
    }
    if (!has_peer_address(&port->settings, &seen) || is_from_third_party(port, &packet, &seen)) {
        node->etdp.counters.drops[ETDP_DROP_UNPROVEN]++;
        return;
    }
    if (!is_authentic(port, &packet, now))
        return;
    port->wanted_until = now + INVITATION_NS;
    if (!port->has_session && node->settings.bfd_interval_us > 0)
        start_session(port);
    if (!port->has_session || !bfd_session_receive(&port->session, &packet, now)) {
        node->etdp.counters.drops[ETDP_DROP_UNPROVEN]++;
        return;
    }
    node->bfd_received++;
    bfd_auth_accept(&port->auth, &port->session, &packet, now);
    learn_path(port, &seen);
    liveness_judge(port, now);
}

/* ARP, or neighbour discovery. */
static void send_resolution(struct node_port *port, const struct bfd_path *path, bool is_reply)
{
    uint8_t frame[BFD_FRAME_SIZE];

    port->node->host->send(port, frame,
                           path->is_ipv6 ? bfd_ipv6_encode_nd(path, is_reply, frame)
                                         : bfd_packet_encode_arp(path, is_reply, frame));
}

void liveness_receive_arp(struct node_port *port, const uint8_t *frame, size_t size)
{
    bool is_ipv6 = port->settings.is_ipv6;
    struct bfd_path seen;
    bool is_reply;

    if (!(is_ipv6 ? bfd_ipv6_decode_nd : bfd_packet_decode_arp)(frame, size, &seen, &is_reply)) {
        port->node->etdp.counters.drops[ETDP_DROP_MALFORMED]++;
        return;
    }
    if ((is_ipv6 ? has_peer_address(&port->settings, &seen) : seen.peer_ip == port->path.peer_ip) &&
        port->session.state != BFD_UP)
        port->path.peer_mac = seen.peer_mac;
    seen.local_mac = port->settings.mac;
    if (!is_reply)
        send_resolution(port, &seen, true);
}

static void send_due(struct node_port *port, uint64_t now)
{
    uint8_t frame[BFD_FRAME_SIZE];
    struct bfd_packet packet;

    while (bfd_session_run(&port->session, now, &packet)) {
        /* Whoever is there next may have another address. */
        if (packet.your_discriminator == 0 && (port->settings.peer_ip || port->settings.is_ipv6))
            send_resolution(port, &port->path, false);
        else if (packet.your_discriminator == 0 && port->settings.demands_bfd)
            port->path.peer_mac = BFD_DEFAULT_MAC;
        bfd_auth_sign(&port->auth, &port->settings.bfd_keys, &packet);
        port->node->bfd_sent++;
        port->node->host->send(port, frame, bfd_packet_encode(&packet, &port->path, frame));
    }
}

/* An eTDP neighbour is told that the path is going, so that it repairs its tree at once. Nothing waits for an
 * answer, so the packet goes as often as the peer would have to miss one. */
void liveness_leave(struct node_port *port, uint64_t now)
{
    if (port->is_leaving)
        return;
    port->is_leaving = true;
    for (unsigned i = 0; port->has_session && port->is_up && i < BFD_MULTIPLIER; i++) {
        bfd_session_shut_down(&port->session,
                              port->etdp.link.has_neighbour ? BFD_PATH_DOWN : BFD_ADMINISTRATIVELY_DOWN);
        send_due(port, now);
    }
}

uint64_t liveness_run(struct node_port *port, bool has_stalled, uint64_t now)
{
    const struct node_host *host = port->node->host;
    struct bfd_session *session = &port->session;
    bool is_offered = port->etdp.seen.runs_bfd;

    if (!port->has_session && is_offered)
        start_session(port);
    if (!port->has_session || !port->is_up || port->is_leaving)
        return CLOCK_NEVER;
    if (has_stalled)
        bfd_session_excuse_stall(session, now);
    if (now >= session->expires_at && host->overloaded_at)
        bfd_session_excuse_overload(session, host->overloaded_at(port));
    send_due(port, now);
    liveness_judge(port, now);
    port->has_session =
        port->settings.demands_bfd || port->has_been_up || is_offered || now < port->wanted_until;
    return port->has_session ? bfd_session_deadline(session) : CLOCK_NEVER;
}
