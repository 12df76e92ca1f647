/* A tap: the switch is the wire behind a Linux interface. */
#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lib/memory.h"
#include "ports/drivers/kernel_frames.h"

struct tap_device {
    struct device device;
    int fd;
    bool is_own;
};

static int descriptor(const struct device *device, unsigned queue)
{
    return ((const struct tap_device *)device)->fd;
}

static unsigned receive(struct device *device, unsigned queue, struct intake *intake,
                        struct rte_mbuf **frames)
{
    unsigned n_posted = kernel_frames_post(intake);
    unsigned n = 0;

    for (unsigned i = 0; i < n_posted; i++) {
        const struct kernel_frame *io = &intake->posted->slots[i].io;
        ssize_t size = readv(descriptor(device, 0), io->parts, (int)io->n_parts);

        if (size < 0) {
            intake->device_is_gone = errno == EBADFD;
            break;
        }
        n += kernel_frames_collect(intake, i, size, (struct stripped_tag){0}, frames + n);
    }
    return n;
}

static void transmit(struct device *device, unsigned queue, struct rte_mbuf **frames, unsigned n,
                     struct transmit_loss *loss)
{
    struct kernel_frame io;

    for (unsigned i = 0; i < n; i++) {
        kernel_frames_describe(frames[i], &io);
        if (writev(descriptor(device, 0), io.parts, (int)io.n_parts) < 0)
            device_lose(loss, frames[i]);
    }
    rte_pktmbuf_free_bulk(frames, n);
}

static bool is_attached(struct device *device)
{
    struct ifreq request = {0};

    return ioctl(descriptor(device, 0), TUNGETIFF, &request) == 0;
}

static void set_lasting(struct device *device, bool lasts)
{
    if (((struct tap_device *)device)->is_own)
        ioctl(descriptor(device, 0), TUNSETPERSIST, lasts);
}

static void close_device(struct device *device)
{
    close(descriptor(device, 0));
    free(device);
}

static const struct device_ops tap_ops = {
    .receive = receive,
    .transmit = transmit,
    .descriptor = descriptor,
    .takes_gso_frame = kernel_frames_takes_gso_frame,
    .is_attached = is_attached,
    .set_lasting = set_lasting,
    .close = close_device,
};

static const char *explain(int cause)
{
    switch (cause) {
    case EBUSY:
        return "another program has it open, so choose another name";
    case EINVAL:
        return "an interface of another kind has that name, so choose another";
    case ENOENT:
    case ENODEV:
        return "load the tun module and make /dev/net/tun available";
    default:
        return "run as root or grant CAP_NET_ADMIN";
    }
}

/* Gives a new tap the address. An old one is the switch's own if it still has it. */
static bool make_own(int fd, const uint8_t mac[ETH_ALEN], bool is_new)
{
    struct ifreq request = {.ifr_hwaddr.sa_family = ARPHRD_ETHER};

    if (!is_new)
        return ioctl(fd, SIOCGIFHWADDR, &request) == 0 &&
               memcmp(request.ifr_hwaddr.sa_data, mac, ETH_ALEN) == 0;
    memcpy(request.ifr_hwaddr.sa_data, mac, ETH_ALEN);
    ioctl(fd, SIOCSIFHWADDR, &request);
    return ioctl(fd, TUNSETOWNER, (unsigned long)geteuid()) ==
           0; /* or any user could open it once it is free */
}

struct device *device_tap_open(const char *name, const uint8_t mac[ETH_ALEN], struct error *error)
{
    struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI | IFF_VNET_HDR};
    const bool is_new = if_nametoindex(name) == 0;
    int header_size = sizeof(struct virtio_net_hdr);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    struct tap_device *tap;

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    if (fd < 0 || ioctl(fd, TUNSETIFF, &request) != 0 || ioctl(fd, TUNSETVNETHDRSZ, &header_size) != 0 ||
        ioctl(fd, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN) != 0) {
        error_format(error, "cannot open the tap: %s; %s", strerror(errno), explain(errno));
        if (fd >= 0)
            close(fd);
        return NULL;
    }
    tap = memory_aligned(sizeof *tap);
    kernel_frames_init_device(&tap->device, &tap_ops, (int)if_nametoindex(name));
    tap->fd = fd;
    tap->is_own = make_own(fd, mac, is_new);
    return &tap->device;
}
