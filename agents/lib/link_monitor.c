#include "lib/link_monitor.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/if.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <netlink/msg.h>
#include <netlink/route/link.h>
#include <sys/ioctl.h>

#include "lib/log.h"
#include "lib/memory.h"

#define NOTICE_BUFFER_SIZE (1 << 20)
#define MAX_WAITING_NOTICES (NOTICE_BUFFER_SIZE / 256) /* more than the buffer holds */
#define MAX_DUMPS 16

struct link_monitor {
    struct nl_sock *requests;
    struct nl_sock *notices;
    struct event *readable;
    link_change_fn *on_change;
    link_carrier_fn *on_carrier; /* or NULL */
    void *context;
};

struct link_name {
    int index;
    char name[IFNAMSIZ];
};

struct link_names {
    struct link_name *items;
    size_t count;
};

/* A dormant link has a signal but may not carry data yet, as before 802.1X has let it in (RFC 2863). The
 * operational state lags behind the flags, so it has to be up only where a program decides it. */
static bool has_carrier(unsigned flags, uint8_t state, uint8_t mode)
{
    if (!(flags & IFF_LOWER_UP) || flags & IFF_DORMANT || state == IF_OPER_DORMANT ||
        state == IF_OPER_TESTING)
        return false;
    return mode == IF_LINK_MODE_DEFAULT || state == IF_OPER_UP || state == IF_OPER_UNKNOWN;
}

/* Bridges and wireless drivers send notices of the same types about other matters. */
static void report_carrier(const struct link_monitor *monitor, struct nlmsghdr *notice)
{
    const struct ifinfomsg *link = nlmsg_data(notice);
    struct nlattr *state = nlmsg_find_attr(notice, sizeof *link, IFLA_OPERSTATE);
    struct nlattr *mode = nlmsg_find_attr(notice, sizeof *link, IFLA_LINKMODE);

    if (link->ifi_family != AF_UNSPEC)
        return;
    if (notice->nlmsg_type == RTM_DELLINK)
        monitor->on_carrier(monitor->context, link->ifi_index, LINK_GONE);
    else if (state && mode)
        monitor->on_carrier(monitor->context, link->ifi_index,
                            has_carrier(link->ifi_flags, nla_get_u8(state), nla_get_u8(mode)) ? LINK_UP
                                                                                              : LINK_DOWN);
}

static void on_link(struct nl_object *object, void *context)
{
    struct link_monitor *monitor = context;
    struct rtnl_link *link = (struct rtnl_link *)object;

    monitor->on_change(monitor->context, rtnl_link_get_name(link), rtnl_link_get_ifindex(link));
}

static int on_notice(struct nl_msg *message, void *context)
{
    const struct link_monitor *monitor = context;
    const int type = nlmsg_hdr(message)->nlmsg_type;
    const void *header = nlmsg_data(nlmsg_hdr(message));

    if ((type == RTM_NEWLINK || type == RTM_DELLINK) && monitor->on_carrier)
        report_carrier(monitor, nlmsg_hdr(message));
    else if (type == RTM_NEWLINK || type == RTM_DELLINK)
        nl_msg_parse(message, on_link, context);
    else if (type == RTM_NEWADDR || type == RTM_DELADDR)
        monitor->on_change(monitor->context, "", (int)((const struct ifaddrmsg *)header)->ifa_index);
    else if (type == RTM_NEWQDISC || type == RTM_DELQDISC)
        monitor->on_change(monitor->context, "", ((const struct tcmsg *)header)->tcm_ifindex);
    return NL_OK;
}

/* After an overrun the kernel drops notices, without another error, until the socket has been emptied. So
 * the interfaces are read only after that, which also keeps stale notices from following fresh answers. */
static void recover(const struct link_monitor *monitor)
{
    while (recv(nl_socket_get_fd(monitor->notices), NULL, 0, MSG_DONTWAIT | MSG_TRUNC) >= 0 ||
           errno == ENOBUFS || errno == EINTR)
        continue;
    monitor->on_change(monitor->context, NULL, 0);
}

/* False if no notice is left. */
static bool read_notice(const struct link_monitor *monitor)
{
    int result = nl_recvmsgs_default(monitor->notices);

    if (result < 0 && result != -NLE_AGAIN)
        recover(monitor);
    return result >= 0;
}

static void on_readable(int fd, short events, void *monitor)
{
    read_notice(monitor);
}

void link_monitor_catch_up(struct link_monitor *monitor)
{
    for (unsigned i = 0; i < MAX_WAITING_NOTICES && read_notice(monitor); i++)
        continue;
}

void link_monitor_follow_carrier(struct link_monitor *monitor, link_carrier_fn *on_carrier)
{
    monitor->on_carrier = on_carrier;
}

static int connect_sockets(struct link_monitor *monitor)
{
    int result = nl_connect(monitor->requests, NETLINK_ROUTE);

    if (result == 0)
        result = nl_connect(monitor->notices, NETLINK_ROUTE);
    if (result == 0)
        result = nl_socket_add_membership(monitor->notices, RTNLGRP_LINK);
    if (result == 0)
        result = nl_socket_set_buffer_size(monitor->notices, NOTICE_BUFFER_SIZE, 0);
    return result == 0 ? nl_socket_set_nonblocking(monitor->notices) : result;
}

struct link_monitor *link_monitor_open(struct event_base *loop, link_change_fn *on_change, void *context,
                                       struct error *error)
{
    struct link_monitor *monitor = memory_zeroed(sizeof *monitor);
    int result;

    monitor->on_change = on_change;
    monitor->context = context;
    monitor->requests = memory_checked(nl_socket_alloc());
    monitor->notices = memory_checked(nl_socket_alloc());
    nl_socket_disable_seq_check(monitor->notices);
    nl_socket_modify_cb(monitor->notices, NL_CB_VALID, NL_CB_CUSTOM, on_notice, monitor);
    result = connect_sockets(monitor);
    if (result != 0) {
        error_format(error, "cannot watch interfaces: %s; allow netlink sockets", nl_geterror(result));
        link_monitor_close(monitor);
        return NULL;
    }
    monitor->readable = memory_checked(
        event_new(loop, nl_socket_get_fd(monitor->notices), EV_READ | EV_PERSIST, on_readable, monitor));
    event_add(monitor->readable, NULL);
    return monitor;
}

void link_monitor_close(struct link_monitor *monitor)
{
    if (monitor->readable)
        event_free(monitor->readable);
    nl_socket_free(monitor->notices);
    nl_socket_free(monitor->requests);
    free(monitor);
}

bool link_monitor_watch_widely(struct link_monitor *monitor, struct error *error)
{
    const int on = 1;

    nl_socket_add_memberships(monitor->notices, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_TC, 0);
    /* Other namespaces' notices have control data, for which libnl has room only if it expects credentials.
     */
    nl_socket_set_passcred(monitor->notices, 1);
    return setsockopt(nl_socket_get_fd(monitor->notices), SOL_NETLINK, NETLINK_LISTEN_ALL_NSID, &on,
                      sizeof on) == 0 ||
           ERROR_SET(error, "cannot watch other namespaces: %s; run as root or grant CAP_NET_BROADCAST",
                     strerror(errno));
}

static bool is_type(const char *type, const char *wanted)
{
    return type && strcmp(type, wanted) == 0;
}

bool link_monitor_query(struct link_monitor *monitor, const char *name, int index, struct link_info *info)
{
    struct rtnl_link *link;
    struct nl_addr *mac;
    const char *type;

    if (rtnl_link_get_kernel(monitor->requests, name ? 0 : index, name, &link) != 0)
        return false;
    mac = rtnl_link_get_addr(link);
    type = rtnl_link_get_type(link);
    *info = (struct link_info){
        .index = rtnl_link_get_ifindex(link),
        .mtu = rtnl_link_get_mtu(link),
        .is_ethernet = rtnl_link_get_arptype(link) == ARPHRD_ETHER,
        .is_veth = is_type(type, "veth"),
        .is_bridge = is_type(type, "bridge"),
        .is_bridged = is_type(rtnl_link_get_slave_type(link), "bridge") ||
                      is_type(rtnl_link_get_slave_type(link), "openvswitch"),
        .master_index = rtnl_link_get_master(link),
        .is_up = rtnl_link_get_flags(link) & IFF_UP,
        .has_carrier = has_carrier(rtnl_link_get_flags(link), rtnl_link_get_operstate(link),
                                   rtnl_link_get_linkmode(link)),
    };
    snprintf(info->name, sizeof info->name, "%s", rtnl_link_get_name(link));
    if (mac && nl_addr_get_len(mac) == sizeof info->mac)
        memcpy(info->mac, nl_addr_get_binary_addr(mac), sizeof info->mac);
    rtnl_link_put(link);
    return true;
}

bool link_monitor_is_bridge(const char *name)
{
    struct link_monitor once = {.requests = memory_checked(nl_socket_alloc())};
    struct link_info link;
    bool is_bridge = nl_connect(once.requests, NETLINK_ROUTE) == 0 &&
                     link_monitor_query(&once, name, 0, &link) && link.is_bridge;

    nl_socket_free(once.requests);
    return is_bridge;
}

static int add_name(struct nl_msg *message, void *context)
{
    struct link_names *names = context;
    const struct ifinfomsg *link = nlmsg_data(nlmsg_hdr(message));
    struct nlattr *name = nlmsg_find_attr(nlmsg_hdr(message), sizeof *link, IFLA_IFNAME);

    if (!name)
        return NL_OK;
    names->items = memory_resize(names->items, (names->count + 1) * sizeof *names->items);
    names->items[names->count].index = link->ifi_index;
    nla_strlcpy(names->items[names->count++].name, name, IFNAMSIZ);
    return NL_OK;
}

/* Adds to the names. Returns 0 or libnl's error. */
static int dump_names(struct link_names *names)
{
    struct nl_sock *socket = memory_checked(nl_socket_alloc());
    struct ifinfomsg all = {0};
    int result = nl_connect(socket, NETLINK_ROUTE);

    nl_socket_modify_cb(socket, NL_CB_VALID, NL_CB_CUSTOM, add_name, names);
    if (result >= 0)
        result = nl_send_simple(socket, RTM_GETLINK, NLM_F_DUMP, &all, sizeof all);
    if (result >= 0)
        result = nl_recvmsgs_default(socket);
    nl_socket_free(socket);
    return MIN(result, 0);
}

static int compare_names(const void *one, const void *other)
{
    const struct link_name *a = one;
    const struct link_name *b = other;

    return a->index != b->index ? a->index - b->index : strcmp(a->name, b->name);
}

/* A dump that a change has interrupted may skip interfaces that did not change, of which no notice will tell.
 * If the changes never pause, all the dumps together stand in for a whole one. */
void link_monitor_list(link_change_fn *on_link_found, void *context)
{
    struct link_names names = {0};
    int result = -NLE_DUMP_INTR;

    for (unsigned i = 0; i < MAX_DUMPS && result == -NLE_DUMP_INTR; i++)
        result = dump_names(&names);
    if (result != 0 && result != -NLE_DUMP_INTR)
        LOG_WARNING("cannot list the interfaces: %s", nl_geterror(result));
    if (names.count > 0)
        qsort(names.items, names.count, sizeof *names.items, compare_names);
    for (size_t i = 0; i < names.count; i++) {
        if (i == 0 || compare_names(&names.items[i - 1], &names.items[i]) != 0)
            on_link_found(context, names.items[i].name, names.items[i].index);
    }
    free(names.items);
}

bool link_monitor_set_up(struct link_monitor *monitor, int index, bool up, struct error *error)
{
    struct ifinfomsg change = {.ifi_index = index, .ifi_flags = up ? IFF_UP : 0, .ifi_change = IFF_UP};
    int result = nl_send_simple(monitor->requests, RTM_SETLINK, 0, &change, sizeof change);

    if (result >= 0)
        result = nl_wait_for_ack(monitor->requests);
    return result >= 0 ||
           ERROR_SET(error, "cannot set the interface %s: %s; run as root or grant CAP_NET_ADMIN",
                     up ? "up" : "down", nl_geterror(result));
}

bool link_monitor_set_mtu(struct link_monitor *monitor, int index, unsigned mtu)
{
    struct {
        struct ifinfomsg link;
        struct nlattr attribute;
        uint32_t mtu;
    } change = {{.ifi_index = index}, {NLA_HDRLEN + sizeof change.mtu, IFLA_MTU}, mtu};

    return nl_send_simple(monitor->requests, RTM_SETLINK, 0, &change, sizeof change) >= 0 &&
           nl_wait_for_ack(monitor->requests) >= 0;
}

static bool ask_ethtool(struct link_monitor *monitor, const char *name, void *command)
{
    struct ifreq request = {.ifr_data = command};

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    return ioctl(nl_socket_get_fd(monitor->requests), SIOCETHTOOL, &request) == 0;
}

uint32_t link_monitor_speed_mbps(struct link_monitor *monitor, const char *name)
{
    struct ethtool_cmd settings = {.cmd = ETHTOOL_GSET};

    if (!ask_ethtool(monitor, name, &settings) || ethtool_cmd_speed(&settings) == (uint32_t)SPEED_UNKNOWN)
        return 0;
    return ethtool_cmd_speed(&settings);
}

unsigned link_monitor_receive_queues(struct link_monitor *monitor, const char *name)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

    if (!ask_ethtool(monitor, name, &channels))
        return 1;
    return MAX(1, channels.rx_count + channels.combined_count);
}
