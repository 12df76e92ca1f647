#include "ports/drivers/ethdev_probe.h"

#include <rte_ethdev.h>
#include <rte_kvargs.h>
#include <rte_pci.h>

#include "lib/listener.h"
#include "lib/memory.h"
#include "ports/drivers/eal.h"

static bool is_taken[RTE_MAX_ETHPORTS];

/* Takes the first free port of the device: some NICs have several at one address. */
static bool take_port(const char *devargs, uint16_t *found, bool *device_exists)
{
    struct rte_dev_iterator iterator;
    uint16_t id;

    RTE_ETH_FOREACH_MATCHING_DEV (id, devargs, &iterator) {
        *device_exists = true;
        if (!is_taken[id]) {
            rte_eth_iterator_cleanup(&iterator);
            *found = id;
            is_taken[id] = true;
            return true;
        }
    }
    return false;
}

/* A running DPDK finds a PCI device only by its address in full, with the domain and in lower case. */
static bool plug_in(const char *devargs)
{
    int length = (int)strcspn(devargs, ",");
    char *name = memory_format("%.*s", length, devargs);
    char in_full[PCI_PRI_STR_SIZE];
    struct rte_pci_addr address;
    bool is_pci = rte_pci_addr_parse(name, &address) == 0;
    char *whole;
    int result;

    if (is_pci)
        rte_pci_device_name(&address, in_full, sizeof in_full);
    whole = memory_format("%s%s", is_pci ? in_full : name, devargs + length);
    result = rte_dev_probe(whole);
    free(whole);
    free(name);
    return result == 0;
}

/* A switch that was killed has left it behind, and the driver would fail to listen there. */
static void remove_stale_socket(const char *devargs)
{
    struct rte_kvargs *options = text_after(devargs, "net_vhost") && strchr(devargs, ',')
                                     ? rte_kvargs_parse(strchr(devargs, ',') + 1, NULL)
                                     : NULL;

    if (options && rte_kvargs_get(options, "iface") && !rte_kvargs_get_with_value(options, "client", "1"))
        listener_remove_stale(rte_kvargs_get(options, "iface"));
    rte_kvargs_free(options);
}

bool ethdev_probe_take(const char *devargs, uint16_t *id, struct error *error)
{
    bool exists = false;

    if (take_port(devargs, id, &exists))
        return true;
    if (exists)
        return ERROR_SET(error, "another port has this device; give each its own");
    remove_stale_socket(devargs);
    if (plug_in(devargs) && take_port(devargs, id, &exists))
        return true;
    return ERROR_SET(error,
                     "DPDK cannot use the device (%s); check its arguments, that its librte-net driver is "
                     "installed, and for a NIC what knitctl doctor says of it",
                     eal_complaint());
}

void ethdev_probe_release(uint16_t id, struct rte_device *hardware)
{
    is_taken[id] = false;
    if (hardware && rte_eth_find_next_of(0, hardware) >= RTE_MAX_ETHPORTS)
        rte_dev_remove(hardware);
}
