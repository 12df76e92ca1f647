#include "runtime/link_monitor.h"

#include <errno.h>
#include <linux/ethtool.h>
#include <linux/if.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <netlink/msg.h>
#include <netlink/route/link.h>
#include <sys/ioctl.h>

#include "runtime/memory.h"

#define NOTICE_BUFFER_SIZE (1 << 20)

struct link_monitor {
    struct nl_sock *requests;
    struct nl_sock *notices;
    struct event *readable;
    link_change_fn *on_change;
    void *context;
};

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

    if (type == RTM_NEWLINK || type == RTM_DELLINK)
        nl_msg_parse(message, on_link, context);
    else if (type == RTM_NEWADDR || type == RTM_DELADDR)
        monitor->on_change(monitor->context, "", (int)((const struct ifaddrmsg *)header)->ifa_index);
    else if (type == RTM_NEWQDISC || type == RTM_DELQDISC)
        monitor->on_change(monitor->context, "", ((const struct tcmsg *)header)->tcm_ifindex);
    return NL_OK;
}

static void on_readable(int fd, short events, void *context)
{
    struct link_monitor *monitor = context;
    int result = nl_recvmsgs_default(monitor->notices);

    if (result < 0 && result != -NLE_AGAIN)
        monitor->on_change(monitor->context, NULL, 0);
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
        .has_carrier = rtnl_link_get_flags(link) & IFF_LOWER_UP,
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

static int compare_indexes(const void *one, const void *other)
{
    return (int)(((const struct if_nameindex *)one)->if_index -
                 ((const struct if_nameindex *)other)->if_index);
}

void link_monitor_list(link_change_fn *on_link_found, void *context)
{
    struct if_nameindex *links = if_nameindex();
    size_t n = 0;

    if (!links)
        return;
    while (links[n].if_index)
        n++;
    qsort(links, n, sizeof *links, compare_indexes);
    for (size_t i = 0; i < n; i++)
        on_link_found(context, links[i].if_name, (int)links[i].if_index);
    if_freenameindex(links);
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
