#include "offload/xdp/interface.h"

#include <fcntl.h>
#include <glob.h>
#include <ifaddrs.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/if_link.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netlink/attr.h>
#include <netlink/msg.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"

#define MAX_FEATURES 64
#define FEATURES_PER_BLOCK 32
#define FEATURE_BLOCKS (MAX_FEATURES / FEATURES_PER_BLOCK)

/* The netdev family, from Linux 6.3, which is newer than Debian 12's headers. */
#define NETDEV_COMMAND_GET 1
#define NETDEV_ATTRIBUTE_INDEX 1
#define NETDEV_ATTRIBUTE_XDP_FEATURES 3
#define NETDEV_XDP_TRANSMITS (1 << 2)

/* libnl's own structures leave out some of what is needed here. */
struct answer {
    unsigned char *bytes; /* NULL if the kernel refused, or had nothing to say */
    size_t header_size;
};

static struct nl_sock *connect_to(int protocol)
{
    struct nl_sock *socket = memory_checked(nl_socket_alloc());

    if (nl_connect(socket, protocol) == 0)
        return socket;
    nl_socket_free(socket);
    return NULL;
}

/* Sends a request with one attribute, if that has a size. */
static struct answer ask(struct nl_sock *socket, int type, const void *header, size_t header_size,
                         int attribute, const void *value, int size)
{
    struct nl_msg *request = memory_checked(nlmsg_alloc_simple(type, type == RTM_SETLINK ? NLM_F_ACK : 0));
    struct answer answer = {NULL, header_size};
    struct sockaddr_nl sender;

    nl_socket_disable_auto_ack(socket);
    nlmsg_append(request, (void *)header, header_size, NLMSG_ALIGNTO);
    if (size > 0)
        nla_put(request, attribute, size, value);
    if (nl_send_auto(socket, request) >= 0 && nl_recv(socket, &sender, &answer.bytes, NULL) > 0 &&
        ((struct nlmsghdr *)answer.bytes)->nlmsg_type == NLMSG_ERROR) {
        free(answer.bytes);
        answer.bytes = NULL;
    }
    nlmsg_free(request);
    return answer;
}

static struct nlattr *find(struct answer answer, int attribute)
{
    return answer.bytes ? nlmsg_find_attr((struct nlmsghdr *)answer.bytes, (int)answer.header_size, attribute)
                        : NULL;
}

static int number_in(struct answer answer, int attribute, int otherwise)
{
    return find(answer, attribute) ? nla_get_s32(find(answer, attribute)) : otherwise;
}

static bool ask_ethtool(const struct interface *interface, void *command)
{
    struct ifreq request = {.ifr_data = command};

    memcpy(request.ifr_name, interface->name, sizeof request.ifr_name);
    return ioctl(nl_socket_get_fd(interface->socket), SIOCETHTOOL, &request) == 0;
}

static bool read_features(struct interface *interface)
{
    struct ethtool_gfeatures *reply =
        memory_zeroed(sizeof *reply + FEATURE_BLOCKS * sizeof reply->features[0]);
    bool good;

    reply->cmd = ETHTOOL_GFEATURES;
    reply->size = FEATURE_BLOCKS;
    good = ask_ethtool(interface, reply);
    interface->requested = interface->active = 0;
    for (unsigned i = 0; i < FEATURE_BLOCKS; i++) {
        interface->requested |= (uint64_t)reply->features[i].requested << i * FEATURES_PER_BLOCK;
        interface->active |= (uint64_t)reply->features[i].active << i * FEATURES_PER_BLOCK;
    }
    free(reply);
    return good;
}

static enum interface_kind kind_in(struct answer answer)
{
    struct nlattr *info = find(answer, IFLA_LINKINFO);
    struct nlattr *kind = info ? nla_find(nla_data(info), nla_len(info), IFLA_INFO_KIND) : NULL;

    if (!kind)
        return INTERFACE_HARDWARE;
    return nla_strcmp(kind, "veth") == 0 ? INTERFACE_VETH : INTERFACE_OTHER;
}

static bool has_chosen_qdisc(struct answer answer)
{
    static const char *const defaults[] = {"noqueue", "noop", "mq", "pfifo_fast", "fq", "fq_codel"};
    const struct nlattr *qdisc = find(answer, IFLA_QDISC);

    for (size_t i = 0; qdisc && i < ARRAY_SIZE(defaults); i++) {
        if (nla_strcmp(qdisc, defaults[i]) == 0)
            return false;
    }
    return qdisc;
}

static bool read_state(struct interface *interface)
{
    const struct ifinfomsg header = {.ifi_index = interface->index};
    struct answer answer = ask(interface->socket, RTM_GETLINK, &header, sizeof header, 0, NULL, 0);
    const bool exists = find(answer, IFLA_IFNAME);

    if (exists) {
        nla_strlcpy(interface->name, find(answer, IFLA_IFNAME), sizeof interface->name);
        interface->is_up =
            ((struct ifinfomsg *)nlmsg_data((struct nlmsghdr *)answer.bytes))->ifi_flags & IFF_UP;
    }
    interface->kind = kind_in(answer);
    interface->has_chosen_qdisc = has_chosen_qdisc(answer);
    interface->mtu = number_in(answer, IFLA_MTU, 0);
    interface->gro_max_size = number_in(answer, IFLA_GRO_MAX_SIZE, 0);
    interface->peer_index = number_in(answer, IFLA_LINK, 0);
    interface->peer_namespace = number_in(answer, IFLA_LINK_NETNSID, -1);
    free(answer.bytes);
    return exists && read_features(interface);
}

bool interface_open(struct interface *interface, int index)
{
    *interface = (struct interface){connect_to(NETLINK_ROUTE), .index = index};
    return interface->socket && read_state(interface);
}

/* Returns a descriptor, or -1 if the path is not that of the veth's peer's namespace. */
static int open_if_peers(const struct interface *veth, const char *path)
{
    const struct rtgenmsg header = {0};
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct answer answer;
    int id;

    if (descriptor < 0)
        return -1;
    answer =
        ask(veth->socket, RTM_GETNSID, &header, sizeof header, NETNSA_FD, &descriptor, sizeof descriptor);
    id = number_in(answer, NETNSA_NSID, -1);
    free(answer.bytes);
    if (id == veth->peer_namespace)
        return descriptor;
    close(descriptor);
    return -1;
}

static int open_peers_namespace(const struct interface *veth, char path[NAMESPACE_PATH_SIZE])
{
    static const char *const patterns[] = {"/run/netns/*", "/run/docker/netns/*", "/proc/[0-9]*/ns/net"};
    int descriptor = open_if_peers(veth, path);

    for (size_t i = 0; i < ARRAY_SIZE(patterns) && descriptor < 0; i++) {
        glob_t found = {0};

        glob(patterns[i], GLOB_NOSORT, NULL, &found);
        for (size_t j = 0; j < found.gl_pathc && descriptor < 0; j++) {
            snprintf(path, NAMESPACE_PATH_SIZE, "%s", found.gl_pathv[j]);
            descriptor = open_if_peers(veth, path);
        }
        globfree(&found);
    }
    return descriptor;
}

/* A socket stays in the namespace in which it was made. */
static struct nl_sock *connect_within(int namespace)
{
    const int home = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
    struct nl_sock *socket = NULL;

    /* Entering home first proves that there is a way back. */
    if (home >= 0 && setns(home, CLONE_NEWNET) == 0 && setns(namespace, CLONE_NEWNET) == 0) {
        socket = connect_to(NETLINK_ROUTE);
        if (setns(home, CLONE_NEWNET) != 0) {
            LOG_ERROR("cannot return to the switch's own network namespace");
            abort();
        }
    }
    if (home >= 0)
        close(home);
    return socket;
}

bool interface_open_peer(struct interface *peer, const struct interface *veth, char path[NAMESPACE_PATH_SIZE])
{
    int namespace;

    if (veth->peer_namespace < 0)
        return interface_open(peer, veth->peer_index);
    *peer = (struct interface){.index = veth->peer_index};
    namespace = open_peers_namespace(veth, path);
    if (namespace < 0)
        return false;
    peer->socket = connect_within(namespace);
    close(namespace);
    return peer->socket && read_state(peer);
}

void interface_close(struct interface *interface)
{
    nl_socket_free(interface->socket);
    interface->socket = NULL;
}

/* The kernel writes as many names as it has, whatever room it is told of. */
static struct ethtool_gstrings *read_feature_names(const struct interface *interface)
{
    struct ethtool_sset_info *sizes = memory_zeroed(sizeof *sizes + sizeof sizes->data[0]);
    struct ethtool_gstrings *names;
    uint32_t count;

    sizes->cmd = ETHTOOL_GSSET_INFO;
    sizes->sset_mask = UINT64_C(1) << ETH_SS_FEATURES;
    count = ask_ethtool(interface, sizes) ? sizes->data[0] : 0;
    free(sizes);
    names = memory_zeroed(sizeof *names + (size_t)count * ETH_GSTRING_LEN);
    names->cmd = ETHTOOL_GSTRINGS;
    names->string_set = ETH_SS_FEATURES;
    names->len = count;
    if (count == 0 || !ask_ethtool(interface, names))
        names->len = 0;
    return names;
}

uint64_t interface_features(const struct interface *interface, const char *const *names)
{
    struct ethtool_gstrings *known = read_feature_names(interface);
    uint64_t features = 0;

    for (; *names; names++) {
        for (unsigned i = 0; i < MIN(known->len, MAX_FEATURES); i++) {
            if (strncmp((const char *)known->data + (size_t)i * ETH_GSTRING_LEN, *names, ETH_GSTRING_LEN) ==
                0)
                features |= UINT64_C(1) << i;
        }
    }
    free(known);
    return features;
}

void interface_request(struct interface *interface, uint64_t features, uint64_t wanted)
{
    struct ethtool_sfeatures *request =
        memory_zeroed(sizeof *request + FEATURE_BLOCKS * sizeof request->features[0]);

    request->cmd = ETHTOOL_SFEATURES;
    request->size = FEATURE_BLOCKS;
    for (unsigned i = 0; i < FEATURE_BLOCKS; i++) {
        request->features[i].valid = features >> i * FEATURES_PER_BLOCK;
        request->features[i].requested = wanted >> i * FEATURES_PER_BLOCK;
    }
    ask_ethtool(interface, request);
    free(request);
    read_features(interface);
}

void interface_set_gro_max_size(struct interface *interface, uint32_t size)
{
    const struct ifinfomsg header = {.ifi_index = interface->index};

    free(ask(interface->socket, RTM_SETLINK, &header, sizeof header, IFLA_GRO_MAX_SIZE, &size, sizeof size)
             .bytes);
    read_state(interface);
}

static bool is_chosen_address(const struct sockaddr *address)
{
    if (address && address->sa_family == AF_INET6)
        return !IN6_IS_ADDR_LINKLOCAL(&((const struct sockaddr_in6 *)address)->sin6_addr);
    return address && address->sa_family == AF_INET;
}

bool interface_has_address(const struct interface *interface)
{
    struct ifaddrs *all = NULL;
    bool has_one = false;

    getifaddrs(&all);
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        const size_t length = strcspn(each->ifa_name, ":"); /* an alias has a label behind that */

        has_one |= length == strlen(interface->name) &&
                   memcmp(each->ifa_name, interface->name, length) == 0 && is_chosen_address(each->ifa_addr);
    }
    freeifaddrs(all);
    return has_one;
}

bool interface_takes_redirects(int index)
{
    static const char family_name[] = "netdev";
    struct nl_sock *socket = connect_to(NETLINK_GENERIC);
    struct genlmsghdr header = {.cmd = CTRL_CMD_GETFAMILY, .version = 1};
    struct answer answer;
    bool takes = true;
    int family;

    if (!socket)
        return false;
    answer = ask(socket, GENL_ID_CTRL, &header, sizeof header, CTRL_ATTR_FAMILY_NAME, family_name,
                 sizeof family_name);
    family = find(answer, CTRL_ATTR_FAMILY_ID) ? nla_get_u16(find(answer, CTRL_ATTR_FAMILY_ID)) : 0;
    free(answer.bytes);
    if (family) {
        header.cmd = NETDEV_COMMAND_GET;
        answer = ask(socket, family, &header, sizeof header, NETDEV_ATTRIBUTE_INDEX, &index, sizeof index);
        takes = find(answer, NETDEV_ATTRIBUTE_XDP_FEATURES) &&
                nla_get_u64(find(answer, NETDEV_ATTRIBUTE_XDP_FEATURES)) & NETDEV_XDP_TRANSMITS;
        free(answer.bytes);
    }
    nl_socket_free(socket);
    return takes;
}
