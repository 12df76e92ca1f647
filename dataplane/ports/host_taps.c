#include "ports/host_taps.h"

#include <ifaddrs.h>
#include <netinet/in.h>
#include <rte_ether.h>

#include "ports/drivers/virtual_mac.h"

void host_taps_choose_local_mac(const struct port_list *ports, uint64_t dpid, uint8_t mac[ETH_ALEN])
{
    const uint8_t *lowest = NULL;

    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);
        const uint8_t *own = port->state.mac;

        if ((port->spec.kind == PORT_KIND_XDP ||
             (port->spec.kind == PORT_KIND_DPDK && port->device && !port->device->link_index)) &&
            !(own[0] & (RTE_ETHER_GROUP_ADDR | RTE_ETHER_LOCAL_ADMIN_ADDR)) && load_be(own, ETH_ALEN) != 0 &&
            (!lowest || memcmp(own, lowest, ETH_ALEN) < 0))
            lowest = own;
    }
    if (lowest)
        memcpy(mac, lowest, ETH_ALEN);
    else
        virtual_mac_for_local_port(dpid, mac);
}

void host_taps_follow_mtu(const struct port_map *ports, struct link_monitor *links, unsigned *last)
{
    const struct switch_port *local = switch_port_of(port_map_find(ports, PORT_LOCAL));
    const struct port_list *all = ports->all;
    unsigned least = 0;

    if (!local || !local->device)
        return;
    for (unsigned i = 0; i < all->count; i++) {
        const struct switch_port *port = switch_port_of(all->ports[i]);

        if (port != local && port->mtu && (!least || port->mtu < least))
            least = port->mtu;
    }
    /* One that is up from the first has been through a restart. */
    if (least && least != *last && least != local->mtu && (*last || !local->state.has_carrier))
        link_monitor_set_mtu(links, local->device->link_index, MIN(least, UINT16_MAX - ETH_HLEN));
    *last = least;
}

static bool shows_use(const struct ifaddrs *entry, const struct switch_port *port)
{
    const struct sockaddr *address = entry->ifa_addr;
    const size_t length = strcspn(entry->ifa_name, ":"); /* without an IPv4 address's label */

    if (strlen(port->spec.device) != length || strncmp(entry->ifa_name, port->spec.device, length) != 0)
        return false;
    if (port->port.number == PORT_LOCAL && entry->ifa_flags & IFF_UP)
        return true;
    if (address && address->sa_family == AF_INET6)
        return !IN6_IS_ADDR_LINKLOCAL(&((const struct sockaddr_in6 *)(const void *)address)->sin6_addr);
    return address && address->sa_family == AF_INET;
}

void host_taps_drop_unused(const struct port_list *ports)
{
    struct ifaddrs *entries = NULL;

    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);
        const struct ifaddrs *entry;

        if (!port->device || !port->device->ops->set_lasting || (!entries && getifaddrs(&entries) != 0))
            continue;
        for (entry = entries; entry && !shows_use(entry, port);)
            entry = entry->ifa_next;
        if (!entry)
            port->device->ops->set_lasting(port->device, false);
    }
    freeifaddrs(entries);
}
