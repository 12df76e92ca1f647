#include "protocols/etdp/etdp_output.h"

#include "lib/clock.h"
#include "lib/memory.h"

#define FRAGMENT_HEADER_SIZE 4 /* the offset of the piece, and the size of the whole */
#define LONG_FRAME_SIZE 590    /* anything that carries IPv4 carries this much */
#define PROBE_TRIES 4
#define PROBE_GAP_NS (50 * NS_PER_MS)
#define SEARCH_GAP_NS (30 * NS_PER_SECOND)

static const uint16_t usual_mtus[] = {1492, 1450, 1400, 1350, 1280, 1200, 1000, 576};

static uint16_t announced_mtu(const struct etdp_port *port)
{
    return MAX(ETDP_MIN_MTU, port->seen.mtu ? MIN(port->mtu, port->seen.mtu) : port->mtu);
}

uint16_t etdp_output_mtu(const struct etdp_port *port)
{
    return port->path.mtu ? MIN(port->path.mtu, announced_mtu(port)) : announced_mtu(port);
}

static size_t encode(const struct etdp *etdp, const struct etdp_port *port, struct etdp_frame *frame,
                     uint8_t bytes[ETDP_MAX_FRAME_SIZE])
{
    frame->stamp.node = etdp->settings.id;
    frame->stamp.port = port->number;
    frame->stamp.addressing = port->addressing;
    return etdp_frame_encode(frame, &etdp->settings.wire, port->mac, bytes);
}

static void send_whole(struct etdp *etdp, struct etdp_port *port, struct etdp_frame *frame)
{
    uint8_t bytes[ETDP_MAX_FRAME_SIZE];

    etdp->counters.sent[frame->pdu]++;
    etdp->send(port, bytes, encode(etdp, port, frame, bytes));
}

static void send_in_fragments(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                              const uint8_t *whole, size_t size)
{
    size_t room = etdp_output_mtu(port) - ETDP_MAX_OVERHEAD - FRAGMENT_HEADER_SIZE;
    struct etdp_frame fragment = {ETDP_FRAGMENT, frame->stamp, .has_previous_key = frame->has_previous_key};
    uint8_t body[ETH_DATA_LEN];

    for (size_t offset = 0; offset < size; offset += room) {
        uint8_t *piece = append_be(append_be(body, 2, offset), 2, size);

        fragment.body =
            (struct reader){body, append_bytes(piece, whole + offset, MIN(room, size - offset)) - body};
        send_whole(etdp, port, &fragment);
    }
}

void etdp_output_send(struct etdp *etdp, struct etdp_port *port, struct etdp_frame *frame, uint64_t now)
{
    uint8_t bytes[ETDP_MAX_FRAME_SIZE];
    size_t size = encode(etdp, port, frame, bytes);
    struct etdp_path *path = &port->path;

    etdp->counters.sent[frame->pdu]++;
    if (port->seen.mtu && size - ETH_HLEN > etdp_output_mtu(port))
        send_in_fragments(etdp, port, frame, bytes, size);
    else
        etdp->send(port, bytes, size);
    if (port->seen.mtu && size > LONG_FRAME_SIZE && path->n_tries == 0 && now >= path->probe_at) {
        /* Not at once, so that it adds nothing to a discovery or a repair. */
        path->probe_at = now + PROBE_GAP_NS;
        path->n_tries = 1;
        path->answered = 0;
        etdp->deadline = MIN(etdp->deadline, path->probe_at);
    }
}

static bool is_from_neighbour(struct etdp *etdp, const struct etdp_port *port, const struct etdp_frame *frame)
{
    if (!port->link.has_neighbour || frame->stamp.nonce != port->link.peer.nonce) {
        etdp->counters.drops[ETDP_DROP_UNPROVEN]++;
        return false;
    }
    etdp->counters.received[frame->pdu]++;
    return true;
}

/* Links seldom reorder, so a fragment that is out of turn counts as the loss of its frame. */
size_t etdp_output_join(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *fragment)
{
    struct etdp_path *path = &port->path;
    struct reader piece = fragment->body;
    size_t offset = read_u16(&piece);
    size_t size = read_u16(&piece);

    if (piece.left == 0 || size > ETDP_MAX_FRAME_SIZE || offset + piece.left > size) {
        etdp->counters.drops[ETDP_DROP_MALFORMED]++;
        return 0;
    }
    if (!is_from_neighbour(etdp, port, fragment))
        return 0;
    if (offset == 0 && fragment->stamp.serial > port->link.peer.serial) {
        path->serial = fragment->stamp.serial;
        path->n_bytes = 0;
    }
    if (fragment->stamp.serial != path->serial || offset != path->n_bytes) {
        etdp->counters.drops[ETDP_DROP_STALE]++;
        return 0;
    }
    if (!path->pieces)
        path->pieces = memory_zeroed(ETDP_MAX_FRAME_SIZE);
    memcpy(path->pieces + offset, piece.at, piece.left);
    path->n_bytes += piece.left;
    return path->n_bytes == size ? size : 0;
}

/* A probe fills the MTU that it names, and an answer only names it. */
static void send_probe(struct etdp *etdp, struct etdp_port *port, uint16_t mtu, bool is_answer)
{
    uint8_t body[ETH_DATA_LEN] = {mtu >> 8, mtu & UINT8_MAX};
    uint8_t bytes[ETDP_MAX_FRAME_SIZE];
    struct etdp_frame probe = {
        ETDP_PROBE,
        {.nonce = port->link.nonce, .wants_answer = !is_answer, .is_answer = is_answer},
        .body = {body, sizeof mtu},
        .has_previous_key = port->uses_previous_key};

    if (!is_answer)
        probe.body.left += ETH_HLEN + mtu - encode(etdp, port, &probe, bytes);
    send_whole(etdp, port, &probe);
}

void etdp_output_take_probe(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *probe)
{
    struct reader body = probe->body;
    uint16_t mtu = read_u16(&body);

    if (mtu < ETDP_MIN_MTU || mtu > ETH_DATA_LEN)
        etdp->counters.drops[ETDP_DROP_MALFORMED]++;
    else if (!is_from_neighbour(etdp, port, probe))
        return;
    else if (probe->stamp.wants_answer)
        send_probe(etdp, port, mtu, true);
    else
        port->path.answered = MAX(port->path.answered, mtu);
}

/* The first try is with the announced MTU alone, and the others with the usual smaller ones too. */
void etdp_output_settle(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    struct etdp_path *path = &port->path;
    uint16_t announced = announced_mtu(port);

    if (path->n_tries == 0 || !etdp_has_reached(etdp, path->probe_at, now))
        return;
    if (path->answered >= announced || path->n_tries > PROBE_TRIES) {
        if (path->answered)
            path->mtu = path->answered < announced ? path->answered : 0;
        path->n_tries = 0;
        path->probe_at = path->answered ? now + SEARCH_GAP_NS : now + NS_PER_SECOND;
        return;
    }
    send_probe(etdp, port, announced, false);
    for (size_t i = 0; path->n_tries > 1 && i < ARRAY_SIZE(usual_mtus); i++) {
        if (usual_mtus[i] < announced && usual_mtus[i] > path->answered)
            send_probe(etdp, port, usual_mtus[i], false);
    }
    path->n_tries++;
    path->probe_at = now + MAX(PROBE_GAP_NS, etdp_link_patience_ns(&port->link));
    etdp_has_reached(etdp, path->probe_at, now);
}

void etdp_output_forget(struct etdp_port *port)
{
    free(port->path.pieces);
    port->path = (struct etdp_path){0};
}
