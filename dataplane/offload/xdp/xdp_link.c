#include "offload/xdp/xdp_link.h"

#include <stddef.h>

static const char *const tag_stripping[] = {"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", NULL};
static const char *const gro[] = {"rx-gro", NULL};

/* TCP's segmentation goes off with the checksums. */
static const char *const work_left_undone[] = {
    "tx-checksum-ip-generic",
    "tx-checksum-sctp",
    "tx-udp-segmentation",
    "tx-sctp-segmentation",
    "tx-gso-list",
    "tx-vlan-hw-insert",
    "tx-vlan-stag-hw-insert",
    NULL,
};

static bool has_any(const struct interface *interface, const char *const *names)
{
    return interface->active & interface_features(interface, names);
}

static void turn_off(struct interface *interface, const char *const *names, struct link_changes *changes)
{
    const uint64_t before = interface->requested;

    if (has_any(interface, names))
        interface_request(interface, interface_features(interface, names), 0);
    changes->turned_off |= before & ~interface->requested;
}

/* GRO that the user has not asked for must not merge frames: a reader of raw frames may not expect that. */
static void keep_frames_apart(struct interface *interface, struct link_changes *changes)
{
    if (interface->requested & interface_features(interface, gro) || interface->gro_max_size == 0)
        return;
    changes->gro_max_size = interface->gro_max_size;
    interface_set_gro_max_size(interface, 0);
}

static void prepare_peer(struct interface *peer, struct link_changes *changes)
{
    const uint64_t wanted = interface_features(peer, gro) & ~peer->requested;

    turn_off(peer, work_left_undone, changes);
    keep_frames_apart(peer, changes);
    if (wanted)
        interface_request(peer, wanted, wanted);
    changes->turned_on = wanted & peer->requested;
}

/* Linux lets a veth take redirects when its peer's GRO comes on, but overlooks that if the peer is down. */
static bool make_take_redirects(struct xdp_link *link, struct interface *peer)
{
    const uint64_t feature = interface_features(peer, gro);

    if (!interface_takes_redirects(link->index) && peer->is_up && !link->has_renewed_gro) {
        link->has_renewed_gro = true;
        interface_request(peer, feature, 0);
        interface_request(peer, feature, feature);
    }
    if (!interface_takes_redirects(link->index))
        return false;
    link->has_renewed_gro = false;
    return true;
}

static void judge_peer(struct xdp_link *link, struct interface *peer)
{
    if (has_any(peer, work_left_undone))
        link->receive_fault =
            "its peer leaves checksums or VLAN tags undone (ethtool -K PEER tx off txvlan off "
            "tx-vlan-stag-hw-insert off)";
    if (!has_any(peer, gro))
        link->send_fault = "its peer has GRO off (ethtool -K PEER gro on)";
    else if (!make_take_redirects(link, peer))
        link->send_fault =
            peer->is_up ? "Linux does not let it take redirects" : "its peer has yet to come up";
}

static void visit_veth(struct xdp_link *link, struct interface *own, bool prepares)
{
    struct interface peer;

    link->peer_index = own->peer_index;
    link->is_peer_hidden = !interface_open_peer(&peer, own, link->peer_namespace);
    if (!link->is_peer_hidden) {
        if (prepares) {
            keep_frames_apart(own, &link->own); /* XDP turns its GRO on */
            prepare_peer(&peer, &link->peers);
        }
        judge_peer(link, &peer);
    } else {
        link->receive_fault = link->send_fault =
            "its peer's namespace cannot be found or entered, which takes CAP_SYS_ADMIN";
    }
    interface_close(&peer);
}

static void visit(struct xdp_link *link, bool prepares)
{
    struct interface own;

    link->receive_fault = link->send_fault = NULL;
    if (!interface_open(&own, link->index)) {
        link->receive_fault = link->send_fault = "its settings cannot be read";
    } else if (own.kind == INTERFACE_VETH) {
        visit_veth(link, &own, prepares);
    } else if (own.kind == INTERFACE_OTHER) {
        link->receive_fault = link->send_fault =
            "it is neither a NIC nor a veth, and may hide VLAN tags from XDP";
    } else {
        if (prepares)
            turn_off(&own, tag_stripping, &link->own);
        if (has_any(&own, tag_stripping))
            link->receive_fault = "it takes VLAN tags out of frames (ethtool -K NAME rxvlan off)";
    }
    link->hides_something = link->receive_fault;
    if (!link->receive_fault && interface_has_address(&own))
        link->receive_fault = "the host has an address on it, and would lose its own frames";
    if (!link->send_fault && own.has_chosen_qdisc)
        link->send_fault = "it has a qdisc, which XDP would bypass";
    link->mtu = own.mtu;
    interface_close(&own);
}

void xdp_link_prepare(struct xdp_link *link, int index)
{
    link->index = index;
    visit(link, true);
}

void xdp_link_check(struct xdp_link *link)
{
    visit(link, false);
}

static void undo(struct interface *interface, struct link_changes *changes)
{
    if (changes->turned_on | changes->turned_off)
        interface_request(interface, changes->turned_on | changes->turned_off, changes->turned_off);
    if (changes->gro_max_size)
        interface_set_gro_max_size(interface, changes->gro_max_size);
    *changes = (struct link_changes){0};
}

void xdp_link_restore(struct xdp_link *link)
{
    struct interface peer = {0};
    struct interface own;

    if (interface_open(&own, link->index)) {
        undo(&own, &link->own);
        if (own.kind == INTERFACE_VETH && interface_open_peer(&peer, &own, link->peer_namespace))
            undo(&peer, &link->peers);
    }
    interface_close(&peer);
    interface_close(&own);
}
