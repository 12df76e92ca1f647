#include "node/host_monitor.h"

#include <errno.h>
#include <malloc.h>

#include "lib/memory.h"
#include "lib/netlink_dump.h"
#include "lib/timer.h"
#include "node/sensors.h"

#define GATHER_MS 250 /* in which notices gather before the tables are read */
#define POLL_MS 5000  /* The kernel gives no notice when it confirms a neighbour again. */
#define NOTICES_PER_TURN 256
#define MANY_SENSORS 128

struct host_monitor {
    struct agent *agent;
    struct nl_sock *notices;
    struct event *readable;
    struct event *due;
    struct event *poll; /* NULL without sensors */
    struct sensors sensors;
};

static void on_address(void *addresses, struct nlmsghdr *entry)
{
    const struct ifaddrmsg *header = nlmsg_data(entry);
    struct nlattr *local = nlmsg_find_attr(entry, sizeof *header, IFA_LOCAL);
    struct nlattr *address = local ? local : nlmsg_find_attr(entry, sizeof *header, IFA_ADDRESS);
    unsigned unfit = IFA_F_TENTATIVE | IFA_F_DADFAILED | IFA_F_TEMPORARY;

    if (address && header->ifa_scope == RT_SCOPE_UNIVERSE &&
        (header->ifa_family == AF_INET || (header->ifa_family == AF_INET6 && !(header->ifa_flags & unfit))))
        ip_addresses_add(addresses, nla_data(address), nla_len(address));
}

static void set_addresses(struct agent *agent, void *addresses)
{
    attached_set_addresses(agent_node(agent), addresses, clock_now_ns());
}

static void refresh(int fd, short events, void *context)
{
    struct host_monitor *monitor = context;
    struct ifaddrmsg all = {AF_UNSPEC};
    struct ip_addresses addresses = {0};
    bool good = netlink_dump(RTM_GETADDR, &all, sizeof all, on_address, &addresses);

    if (good)
        agent_call(monitor->agent, set_addresses, &addresses);
    if (monitor->poll) {
        good &= sensors_refresh(&monitor->sensors, monitor->agent);
        timer_restart(monitor->poll, POLL_MS);
    }
    /* Listing them for knitctl takes more than a kilobyte each, which the heap would keep. */
    if (monitor->sensors.count >= MANY_SENSORS)
        malloc_trim(0);
    if (!good)
        timer_start_if_idle(monitor->due, GATHER_MS);
}

/* Any notice has the tables read again, so it does not matter what it says, or if some are lost. */
static void on_readable(int fd, short events, void *context)
{
    const struct host_monitor *monitor = context;

    for (unsigned i = 0; i < NOTICES_PER_TURN; i++) {
        if (recv(fd, NULL, 0, MSG_DONTWAIT | MSG_TRUNC) < 0 && errno != ENOBUFS)
            break;
    }
    timer_start_if_idle(monitor->due, GATHER_MS);
}

struct host_monitor *host_monitor_open(struct event_base *loop, struct agent *agent,
                                       const struct agent_options *options, struct error *error)
{
    struct nl_sock *notices = memory_checked(nl_socket_alloc());
    bool has_sensors = options->sensor_ports.count > 0;
    int result = nl_connect(notices, NETLINK_ROUTE);
    struct host_monitor *monitor;

    if (result == 0)
        result = nl_socket_add_memberships(notices, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, 0);
    if (result == 0 && has_sensors)
        result = nl_socket_add_memberships(notices, RTNLGRP_NEIGH, RTNLGRP_LINK, 0);
    if (result != 0) {
        error_format(error, "cannot watch addresses: %s; allow netlink sockets", nl_geterror(result));
        nl_socket_free(notices);
        return NULL;
    }
    monitor = memory_zeroed(sizeof *monitor);
    *monitor = (struct host_monitor){agent,
                                     notices,
                                     memory_checked(event_new(loop, nl_socket_get_fd(notices),
                                                              EV_READ | EV_PERSIST, on_readable, monitor)),
                                     memory_checked(evtimer_new(loop, refresh, monitor)),
                                     has_sensors ? memory_checked(evtimer_new(loop, refresh, monitor)) : NULL,
                                     {&options->sensor_ports}};
    event_add(monitor->readable, NULL);
    refresh(-1, 0, monitor);
    return monitor;
}

void host_monitor_close(struct host_monitor *monitor)
{
    if (!monitor)
        return;
    event_free(monitor->readable);
    event_free(monitor->due);
    if (monitor->poll)
        event_free(monitor->poll);
    nl_socket_free(monitor->notices);
    sensors_release(&monitor->sensors);
    free(monitor);
}
