#include "node/sensors.h"

#include <linux/neighbour.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/netlink_dump.h"

#define USABLE_STATES (NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT)
#define GROUP_BIT (UINT64_C(1) << 40)
#define ENTRIES_PER_STEP 64

struct sensor_port {
    uint16_t number;
    int link_index;
    int bridge_index; /* or 0 */
    bool is_named;
    bool is_up;
};

struct scan {
    struct sensor_port *ports;
    unsigned n_ports;
    const struct sensors *before;
    struct sensors found;
};

static void list_ports(struct agent *agent, void *context)
{
    struct scan *scan = context;
    struct node_port *port;

    TAILQ_FOREACH (port, &agent_node(agent)->ports, siblings) {
        scan->ports = memory_resize(scan->ports, (scan->n_ports + 1) * sizeof *scan->ports);
        scan->ports[scan->n_ports++] = (struct sensor_port){
            port->settings.number, CONTAINER_OF(port, struct agent_port, port)->link_index, 0,
            port->settings.reports_sensors, port->is_up};
    }
}

static struct sensor_port *find_port(const struct scan *scan, int index, bool is_of_bridge)
{
    for (struct sensor_port *port = scan->ports; port < scan->ports + scan->n_ports; port++) {
        if ((is_of_bridge ? port->bridge_index : port->link_index) == index)
            return port;
    }
    return NULL;
}

/* A bridge stands for its ports, as it does in --iface. */
static void on_bridge_port(void *context, struct nlmsghdr *entry)
{
    const struct scan *scan = context;
    const struct text_list *names = scan->before->names;
    const struct ifinfomsg *link = nlmsg_data(entry);
    struct nlattr *master = nlmsg_find_attr(entry, sizeof *link, IFLA_MASTER);
    struct sensor_port *port = find_port(scan, link->ifi_index, false);
    char bridge[IFNAMSIZ];

    if (!port || !master || (int)nla_get_u32(master) == link->ifi_index ||
        !if_indextoname(nla_get_u32(master), bridge))
        return;
    port->bridge_index = (int)nla_get_u32(master);
    for (unsigned i = 0; i < names->count; i++)
        port->is_named |= strcmp(names->items[i], bridge) == 0;
}

/* Keeps those that report sensors now. */
static bool choose_ports(struct scan *scan)
{
    struct ifinfomsg bridge_ports = {AF_BRIDGE};
    unsigned n_kept = 0;

    if (!netlink_dump(RTM_GETLINK, &bridge_ports, sizeof bridge_ports, on_bridge_port, scan))
        return false;
    for (unsigned i = 0; i < scan->n_ports; i++) {
        scan->found.had_no_port &= !scan->ports[i].is_named;
        if (scan->ports[i].is_named && scan->ports[i].is_up)
            scan->ports[n_kept++] = scan->ports[i];
    }
    scan->n_ports = n_kept;
    return true;
}

/* 0 unless it is a station's. */
static uint64_t read_mac(struct nlmsghdr *entry)
{
    struct nlattr *address = nlmsg_find_attr(entry, sizeof(struct ndmsg), NDA_LLADDR);
    uint64_t mac = address && nla_len(address) == ETH_ALEN ? load_be(nla_data(address), ETH_ALEN) : 0;

    return mac & GROUP_BIT ? 0 : mac;
}

static uint64_t read_confirmation_time(struct nlmsghdr *entry)
{
    struct nlattr *attribute = nlmsg_find_attr(entry, sizeof(struct ndmsg), NDA_CACHEINFO);
    struct nda_cacheinfo times = {0};
    uint64_t now = clock_now_ns();
    uint64_t age_ns;

    nla_memcpy(&times, attribute, sizeof times);
    age_ns = times.ndm_confirmed * (NS_PER_SECOND / sysconf(_SC_CLK_TCK));
    return now - MIN(now, age_ns);
}

static int compare_macs(const void *one, const void *other)
{
    uint64_t one_mac = ((const struct attached_sighting *)one)->mac;
    uint64_t other_mac = ((const struct attached_sighting *)other)->mac;

    return (one_mac > other_mac) - (one_mac < other_mac);
}

/* The first with that address, or the end of the list. */
static size_t find_mac(const struct sensors *sensors, uint64_t mac)
{
    const struct attached_sighting *at = sensors->count
                                             ? bsearch(&(struct attached_sighting){mac}, sensors->sightings,
                                                       sensors->count, sizeof *at, compare_macs)
                                             : NULL;

    while (at && at > sensors->sightings && at[-1].mac == mac)
        at--;
    return at ? (size_t)(at - sensors->sightings) : sensors->count;
}

/* A bridge forgets a quiet sensor sooner than the neighbour table does. It then stays where it last was. */
static uint16_t recall_port(const struct scan *scan, uint64_t mac, int bridge_index)
{
    const struct sensors *before = scan->before;

    for (size_t at = find_mac(before, mac); at < before->count && before->sightings[at].mac == mac; at++) {
        for (const struct sensor_port *port = scan->ports; port < scan->ports + scan->n_ports; port++) {
            if (port->number == before->sightings[at].port && port->bridge_index == bridge_index)
                return port->number;
        }
    }
    return 0;
}

static void on_neighbour(void *context, struct nlmsghdr *entry)
{
    struct scan *scan = context;
    struct sensors *found = &scan->found;
    const struct ndmsg *neighbour = nlmsg_data(entry);
    struct nlattr *address = nlmsg_find_attr(entry, sizeof *neighbour, NDA_DST);
    const struct sensor_port *port = find_port(scan, neighbour->ndm_ifindex, false);
    struct attached_sighting sighting = {read_mac(entry), read_confirmation_time(entry),
                                         neighbour->ndm_ifindex};

    if ((neighbour->ndm_family != AF_INET && neighbour->ndm_family != AF_INET6) || !address ||
        !sighting.mac || !(neighbour->ndm_state & USABLE_STATES) ||
        (!port && !find_port(scan, neighbour->ndm_ifindex, true)))
        return;
    if (found->count == SENSORS_MAX_ENTRIES) {
        found->was_full = true;
        return;
    }
    sighting.port = port ? port->number : recall_port(scan, sighting.mac, sighting.link_index);
    sighting.address.size = nla_memcpy(sighting.address.bytes, address, sizeof sighting.address.bytes);
    if (found->count % ENTRIES_PER_STEP == 0)
        found->sightings =
            memory_resize(found->sightings, (found->count + ENTRIES_PER_STEP) * sizeof sighting);
    found->sightings[found->count++] = sighting;
}

static void on_forwarding_entry(void *context, struct nlmsghdr *entry)
{
    struct scan *scan = context;
    struct sensors *found = &scan->found;
    const struct ndmsg *station = nlmsg_data(entry);
    struct nlattr *bridge = nlmsg_find_attr(entry, sizeof *station, NDA_MASTER);
    const struct sensor_port *port = find_port(scan, station->ndm_ifindex, false);
    uint64_t mac = read_mac(entry);

    for (size_t at = find_mac(found, mac); bridge && at < found->count && found->sightings[at].mac == mac;
         at++) {
        if (found->sightings[at].link_index == (int)nla_get_u32(bridge))
            found->sightings[at].port = port ? port->number : 0;
    }
}

static void sort(struct sensors *sensors)
{
    if (sensors->count > 0)
        qsort(sensors->sightings, sensors->count, sizeof *sensors->sightings, attached_compare_sightings);
}

static bool read_tables(struct scan *scan)
{
    struct ndmsg neighbours = {AF_UNSPEC};
    struct ndmsg stations = {AF_BRIDGE};
    bool has_bridge = false;

    if (!netlink_dump(RTM_GETNEIGH, &neighbours, sizeof neighbours, on_neighbour, scan))
        return false;
    sort(&scan->found);
    for (unsigned i = 0; i < scan->n_ports; i++)
        has_bridge |= scan->ports[i].bridge_index != 0;
    if (has_bridge && !netlink_dump(RTM_GETNEIGH, &stations, sizeof stations, on_forwarding_entry, scan))
        return false;
    sort(&scan->found);
    return true;
}

static void hand_over(struct agent *agent, void *context)
{
    struct sensors *found = context;

    found->was_full |= attached_set_sensors(agent_node(agent), found->sightings, found->count) > 0;
}

bool sensors_refresh(struct sensors *sensors, struct agent *agent)
{
    struct scan scan = {.before = sensors, .found = {sensors->names, .had_no_port = true}};
    bool good;

    agent_call(agent, list_ports, &scan);
    good = choose_ports(&scan) && read_tables(&scan);
    if (good) {
        agent_call(agent, hand_over, &scan.found);
        if (scan.found.was_full && !sensors->was_full)
            LOG_WARNING(
                "some sensors are left out, since a node reports at most %d devices and reads at most "
                "%d neighbour entries; give --sensors fewer ports",
                ATTACHED_MAX_DEVICES, SENSORS_MAX_ENTRIES);
        if (scan.found.had_no_port && !sensors->had_no_port)
            LOG_WARNING("--sensors names none of the present ports; list them with knitctl agents");
        SWAP(*sensors, scan.found);
    }
    sensors_release(&scan.found);
    free(scan.ports);
    return good;
}

void sensors_release(struct sensors *sensors)
{
    free(sensors->sightings);
}
