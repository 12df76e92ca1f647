#include "node/agent_socket.h"

#include <linux/if_packet.h>
#include <linux/pkt_sched.h>

#include "lib/packet_socket.h"
#include "protocols/bfd/bfd_packet.h"
#include "protocols/etdp/etdp_frame.h"

#define BUFFER_SIZE (2 << 20)
#define GROUP_BIT (UINT64_C(1) << 40)

static bool listen_to(int socket, int link_index, uint16_t kind, uint64_t mac)
{
    struct packet_mreq membership = {link_index, kind, ETH_ALEN};

    store_be(membership.mr_address, ETH_ALEN, mac);
    return setsockopt(socket, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership) == 0;
}

static bool listen_to_solicitations(int socket, int link_index, const struct claim *claim)
{
    for (const struct claim_pattern *each = claim->patterns; each < claim->patterns + claim->n_patterns;
         each++) {
        if (each->kind == CLAIM_ND && claim_destination(each) & GROUP_BIT)
            return listen_to(socket, link_index, PACKET_MR_MULTICAST, claim_destination(each));
    }
    return true;
}

int agent_socket_open(int link_index, const struct claim *claim, struct error *error)
{
    struct sockaddr_ll address = {AF_PACKET, htobe16(ETH_P_ALL), .sll_ifindex = link_index};
    int fd = packet_socket_create();

    if (fd >= 0 && claim_filter_socket(claim, fd, true) &&
        packet_socket_set(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) &&
        listen_to(fd, link_index, PACKET_MR_MULTICAST, ETDP_GROUP_MAC) &&
        listen_to(fd, link_index, PACKET_MR_UNICAST, BFD_DEFAULT_MAC) &&
        listen_to_solicitations(fd, link_index, claim) &&
        bind(fd, (struct sockaddr *)&address, sizeof address) == 0) {
        packet_socket_size_buffers(fd, BUFFER_SIZE);
        packet_socket_set(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_CONTROL); /* if it is allowed */
        return fd;
    }
    return packet_socket_give_up(fd, error);
}

bool agent_socket_hear_all(int socket, int link_index)
{
    return listen_to(socket, link_index, PACKET_MR_PROMISC, 0);
}

bool agent_socket_has_overflowed(int socket)
{
    struct tpacket_stats counts = {0};

    getsockopt(socket, SOL_PACKET, PACKET_STATISTICS, &counts, &(socklen_t){sizeof counts});
    return counts.tp_drops > 0;
}

unsigned agent_socket_read(int socket, agent_socket_frame_fn *on_frame, void *context)
{
    uint8_t frames[AGENT_SOCKET_BATCH][ETH_FRAME_LEN + 1];
    struct mmsghdr messages[AGENT_SOCKET_BATCH];
    struct iovec parts[AGENT_SOCKET_BATCH];
    int n;

    for (unsigned i = 0; i < AGENT_SOCKET_BATCH; i++) {
        parts[i] = (struct iovec){frames[i], sizeof frames[i]};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &parts[i], .msg_iovlen = 1};
    }
    n = recvmmsg(socket, messages, AGENT_SOCKET_BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < n; i++)
        on_frame(context, frames[i], messages[i].msg_len);
    return MAX(n, 0);
}
