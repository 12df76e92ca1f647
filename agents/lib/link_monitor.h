/* Linux interfaces: their state, and notice of changes, through rtnetlink. */
#pragma once

#include <event2/event.h>
#include <net/if.h>
#include <stdint.h>

#include "lib/error.h"

struct link_info {
    char name[IFNAMSIZ];
    int index;
    uint8_t mac[6];
    unsigned mtu;
    bool is_ethernet;
    bool is_veth;
    bool is_bridge;
    bool is_bridged;  /* a port of a Linux bridge or of Open vSwitch */
    int master_index; /* or 0 */
    bool is_up;
    bool has_carrier; /* false while it is down, dormant or under test */
};

/* Something about the interface has changed, or it has come or gone. If notices were lost, the name is
 * NULL and any interface may have changed. */
typedef void link_change_fn(void *context, const char *name, int index);

enum link_carrier {
    LINK_DOWN,
    LINK_UP,
    LINK_GONE, /* deleted, or moved to another namespace */
};

typedef void link_carrier_fn(void *context, int index, enum link_carrier carrier);

struct link_monitor;

struct link_monitor *link_monitor_open(struct event_base *loop, link_change_fn *on_change, void *context,
                                       struct error *error);
void link_monitor_close(struct link_monitor *monitor);

/* From now on notices also come from the namespaces in which this one's veths have their peers, and, with an
 * empty name, for changes of an interface's addresses or qdisc. */
bool link_monitor_watch_widely(struct link_monitor *monitor, struct error *error);

/* From now on each notice's carrier goes to this function, and `on_change` hears only of lost notices. */
void link_monitor_follow_carrier(struct link_monitor *monitor, link_carrier_fn *on_carrier);

/* Handles the notices that are waiting. */
void link_monitor_catch_up(struct link_monitor *monitor);

/* Asks the kernel by name, or by index if the name is NULL. False if there is no such interface. */
bool link_monitor_query(struct link_monitor *monitor, const char *name, int index, struct link_info *info);

/* For use before there is a monitor. */
bool link_monitor_is_bridge(const char *name);

/* Reports every interface as if it had changed, in the order of their indexes. While interfaces come and
 * go, some may be reported that no longer exist. */
void link_monitor_list(link_change_fn *on_link, void *context);

bool link_monitor_set_up(struct link_monitor *monitor, int index, bool up, struct error *error);
bool link_monitor_set_mtu(struct link_monitor *monitor, int index, unsigned mtu);

/* What the driver tells ethtool: 0 and 1 when it tells nothing. */
uint32_t link_monitor_speed_mbps(struct link_monitor *monitor, const char *name);
unsigned link_monitor_receive_queues(struct link_monitor *monitor, const char *name);
