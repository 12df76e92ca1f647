/* A plain Linux interface, through a packet socket. It reads with recvmmsg() and not from a mapped ring:
 * a ring's slots are too small for GSO frames, and each ring costs memory and an RCU wait to set up. */
#include <errno.h>
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/memory.h"
#include "lib/packet_socket.h"
#include "ports/drivers/kernel_frames.h"

#define SOCKET_BUFFER_SIZE (4 << 20)

struct packet_device {
    struct device device;
    int socket;
    uint64_t kernel_drops;
};

union auxiliary_data {
    size_t alignment;
    uint8_t bytes[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
};

static int descriptor(const struct device *device, unsigned queue)
{
    return ((const struct packet_device *)device)->socket;
}

static struct stripped_tag tag_of(const struct msghdr *message)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(message);
    struct tpacket_auxdata data = {0};

    if (control && control->cmsg_type == PACKET_AUXDATA)
        memcpy(&data, CMSG_DATA(control), sizeof data);
    return (struct stripped_tag){data.tp_status & TP_STATUS_VLAN_VALID ? data.tp_vlan_tpid : 0,
                                 data.tp_vlan_tci};
}

static unsigned receive(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames)
{
    struct mmsghdr messages[KERNEL_BATCH];
    union auxiliary_data auxiliary[KERNEL_BATCH];
    unsigned n_posted = kernel_frames_post(intake);
    unsigned n = 0;
    int n_read;

    for (unsigned i = 0; i < n_posted; i++) {
        struct kernel_frame *io = &intake->posted->slots[i].io;

        messages[i].msg_hdr = (struct msghdr){.msg_iov = io->parts,
                                              .msg_iovlen = io->n_parts,
                                              .msg_control = &auxiliary[i],
                                              .msg_controllen = sizeof auxiliary[i]};
    }
    n_read = recvmmsg(descriptor(device, 0), messages, n_posted, MSG_DONTWAIT | MSG_TRUNC, NULL);
    /* The kernel has dropped a frame whose offloads a virtio-net header cannot describe. */
    if (n_read < 0 && errno == EINVAL)
        intake->n_unreadable++;
    for (int i = 0; i < n_read; i++)
        n += kernel_frames_collect(intake, i, messages[i].msg_len, tag_of(&messages[i].msg_hdr), frames + n);
    return n;
}

static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    struct kernel_frame ios[BURST];
    struct mmsghdr messages[BURST];

    for (unsigned i = 0; i < n; i++) {
        kernel_frames_describe(frames[i], &ios[i]);
        messages[i].msg_hdr = (struct msghdr){.msg_iov = ios[i].parts, .msg_iovlen = ios[i].n_parts};
    }
    for (unsigned done = 0; done < n;) {
        int n_sent = sendmmsg(descriptor(device, 0), messages + done, n - done, MSG_DONTWAIT);

        if (n_sent > 0) {
            done += n_sent;
        } else {
            loss->too_long += errno == EMSGSIZE;
            device_lose(loss, frames[done++]);
        }
    }
    rte_pktmbuf_free_bulk(frames, n);
}

static bool is_attached(struct device *device)
{
    struct sockaddr_ll address = {0};
    socklen_t size = sizeof address;

    getsockname(descriptor(device, 0), (struct sockaddr *)&address, &size);
    return address.sll_ifindex == device->link_index;
}

static void add_losses(struct device *device, struct device_losses *losses)
{
    struct packet_device *packet = (struct packet_device *)device;
    struct tpacket_stats since_last_read = {0};
    socklen_t size = sizeof since_last_read;

    getsockopt(packet->socket, SOL_PACKET, PACKET_STATISTICS, &since_last_read, &size);
    packet->kernel_drops += since_last_read.tp_drops;
    losses->receive_drops += packet->kernel_drops;
}

static void close_device(struct device *device)
{
    close(descriptor(device, 0));
    free(device);
}

static const struct device_ops packet_ops = {
    .receive = receive,
    .transmit = transmit,
    .descriptor = descriptor,
    .takes_gso_frame = kernel_frames_takes_gso_frame,
    .is_attached = is_attached,
    .add_losses = add_losses,
    .close = close_device,
};

int device_packet_promiscuous_socket(const struct link_info *link, struct error *error)
{
    struct packet_mreq membership = {.mr_ifindex = link->index, .mr_type = PACKET_MR_PROMISC};
    int fd = packet_socket_create();

    if (fd >= 0 && setsockopt(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership, sizeof membership) == 0)
        return fd;
    return packet_socket_give_up(fd, error);
}

struct device *device_packet_open(const struct link_info *link, struct error *error)
{
    struct sockaddr_ll address = {AF_PACKET, htobe16(ETH_P_ALL), .sll_ifindex = link->index};
    int fd = device_packet_promiscuous_socket(link, error);
    struct packet_device *packet;

    if (fd < 0)
        return NULL;
    packet_socket_size_buffers(fd, SOCKET_BUFFER_SIZE);
    if (!packet_socket_set(fd, SOL_PACKET, PACKET_VNET_HDR, 1) ||
        !packet_socket_set(fd, SOL_PACKET, PACKET_AUXDATA, 1) ||
        !packet_socket_set(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) ||
        bind(fd, (struct sockaddr *)&address, sizeof address) != 0) {
        error_format(error, "cannot set up a packet socket: %s; use Linux 4.20 or later", strerror(errno));
        close(fd);
        return NULL;
    }
    packet = memory_aligned(sizeof *packet);
    kernel_frames_init_device(&packet->device, &packet_ops, link->index);
    packet->socket = fd;
    return &packet->device;
}
