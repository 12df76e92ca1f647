/* Makes an interface fit for XDP, checks that it stays so, and puts it back as it was.
 *
 * XDP sees only a frame's bytes. A VLAN tag that a NIC has taken out, or that a veth's peer has not put in,
 * is hidden from it, and so is a checksum that the peer has left unfinished. And a veth's peer gets
 * redirected frames only while it has GRO on. */
#pragma once

#include "offload/xdp/interface.h"

/* What has been changed on one interface. */
struct link_changes {
    uint64_t turned_on;
    uint64_t turned_off;
    uint32_t gro_max_size; /* as it was, or 0 */
};

struct xdp_link {
    int index;
    int peer_index; /* 0 unless it is a veth */
    char peer_namespace[NAMESPACE_PATH_SIZE];
    struct link_changes own;
    struct link_changes peers;
    bool has_renewed_gro; /* to no avail so far */

    /* As last seen. */
    uint32_t mtu;
    bool is_peer_hidden;
    bool hides_something; /* from XDP, which is then of no use there */
    const char *receive_fault;
    const char *send_fault;
};

/* Into one that is all zeros. */
void xdp_link_prepare(struct xdp_link *link, int index);

void xdp_link_check(struct xdp_link *link);
void xdp_link_restore(struct xdp_link *link);
