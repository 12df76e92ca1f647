#include "ports/port_devices.h"

#include <pthread.h>

#include "lib/log.h"
#include "ports/drivers/device_vhost.h"
#include "ports/drivers/virtual_mac.h"

#define MAX_CLOSING_THREADS 128
#define CLOSING_STACK_SIZE ((size_t)256 << 10)

static bool is_unused(const struct device_sources *sources, int link_index, struct error *error)
{
    const struct port_list *ports = sources->ports->all;

    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *other = switch_port_of(ports->ports[i]);

        if (other->device && other->device->link_index == link_index)
            return ERROR_SET(error,
                             "its interface is port %u (%s) already; an interface can be only one port",
                             other->port.number, other->spec.name);
    }
    return true;
}

static struct device *open_interface(const struct device_sources *sources, const struct port_spec *spec,
                                     struct error *error)
{
    struct link_info link;

    if (!link_monitor_query(sources->links, spec->device, 0, &link))
        error_format(error, "there is no such interface; list them with ip link, or write tap:%s to make one",
                     spec->device);
    else if (!link.is_ethernet)
        error_format(error, "it is not an Ethernet interface; choose one that is");
    else if (!is_unused(sources, link.index, error))
        return NULL;
    else if (spec->kind == PORT_KIND_XDP)
        return device_xdp_open(&link, link_monitor_receive_queues(sources->links, link.name), error);
    else
        return device_packet_open(&link, error);
    return NULL;
}

static struct device *open_tap(const struct device_sources *sources, const struct port_spec *spec,
                               struct error *error)
{
    uint8_t mac[ETH_ALEN];

    if (spec->number == PORT_LOCAL)
        return device_tap_open(spec->device, sources->local_mac, error);
    virtual_mac_for_tap(spec->device, mac);
    return device_tap_open(spec->device, mac, error);
}

static struct device *open_by_kind(const struct device_sources *sources, const struct port_spec *spec,
                                   struct error *error)
{
    switch (spec->kind) {
    case PORT_KIND_DPDK:
        if (device_vhost_suits(spec->device))
            return device_vhost_open_devargs(spec->device, sources->dpdk.n_threads,
                                             sources->dpdk.link_changed, error);
        return device_dpdk_open(spec->device, &sources->dpdk, error);
    case PORT_KIND_VHOST:
        return device_vhost_open(spec->device, sources->dpdk.n_threads, sources->dpdk.link_changed, error);
    case PORT_KIND_TAP:
        return open_tap(sources, spec, error);
    default:
        return open_interface(sources, spec, error);
    }
}

struct device *port_devices_open(const struct device_sources *sources, const struct port_spec *spec,
                                 struct error *error)
{
    struct device *device = open_by_kind(sources, spec, error);

    if (!device)
        return NULL;
    if (device->link_index && !is_unused(sources, device->link_index, error)) {
        device->ops->close(device);
        return NULL;
    }
    for (unsigned i = 0; i < device->limits.count; i++)
        LOG_WARNING("port %u (%s): %s", spec->number, spec->name, device->limits.items[i]);
    return device;
}

bool port_devices_is_wanted_elsewhere(const struct device_sources *sources, const struct switch_port *port)
{
    const struct port_list *ports = sources->ports->all;
    struct link_info link;

    if (!port_kind_is_linux(port->spec.kind) ||
        !link_monitor_query(sources->links, NULL, port->device->link_index, &link) ||
        strcmp(link.name, port->spec.device) == 0)
        return false;
    for (unsigned i = 0; i < ports->count; i++) {
        const struct port_spec *other = &switch_port_of(ports->ports[i])->spec;

        if (port_kind_is_linux(other->kind) && strcmp(link.name, other->device) == 0)
            return true;
    }
    return false;
}

struct closing {
    struct device **devices;
    unsigned count;
    atomic_uint next;
};

static void *close_some(void *context)
{
    struct closing *closing = context;

    for (unsigned i; (i = closing->next++) < closing->count;)
        closing->devices[i]->ops->close(closing->devices[i]);
    return NULL;
}

void port_devices_close_all(struct device **devices, unsigned n)
{
    struct closing closing = {devices};
    pthread_t threads[MAX_CLOSING_THREADS];
    pthread_attr_t attributes;
    unsigned n_threads = 0;

    for (unsigned i = 0; i < n; i++) {
        if (devices[i]->ops->descriptor)
            devices[closing.count++] = devices[i];
        else
            devices[i]->ops->close(devices[i]);
    }
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, CLOSING_STACK_SIZE);
    while (n_threads + 1 < MIN(closing.count, MAX_CLOSING_THREADS) &&
           pthread_create(&threads[n_threads], &attributes, close_some, &closing) == 0)
        n_threads++;
    pthread_attr_destroy(&attributes);
    close_some(&closing);
    while (n_threads > 0)
        pthread_join(threads[--n_threads], NULL);
}
