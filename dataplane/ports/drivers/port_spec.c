#include "ports/drivers/port_spec.h"

#include <rte_pci.h>
#include <stdio.h>
#include <string.h>

#include <knit/port_number.h>

#include "lib/text.h"

static const char *const kind_names[] = {"linux", "tap", "xdp", "dpdk"};

const char *port_kind_name(enum port_kind kind)
{
    return kind_names[kind];
}

bool port_spec_set_interface(struct port_spec *spec, enum port_kind kind, const char *name,
                             struct error *error)
{
    size_t length = strlen(name);

    if (length == 0 || length >= IFNAMSIZ || strpbrk(name, "/:% \t\n"))
        return ERROR_SET(error,
                         "'%s' cannot name an interface; use 1 to %d characters, without spaces, / : or %%",
                         name, IFNAMSIZ - 1);
    spec->kind = kind;
    memcpy(spec->name, name, length + 1);
    memcpy(spec->device, name, length + 1);
    return true;
}

static bool set_devargs(struct port_spec *spec, const char *devargs, struct error *error)
{
    size_t length = strlen(devargs);
    int name_length = (int)strcspn(devargs, ",");

    if (name_length == 0 || length >= sizeof spec->device)
        return ERROR_SET(error,
                         "dpdk: needs a device in under %zu characters; write dpdk:0000:03:00.0 or the like",
                         sizeof spec->device);
    spec->kind = PORT_KIND_DPDK;
    memcpy(spec->device, devargs, length + 1);
    snprintf(spec->name, sizeof spec->name, "%.*s", MIN(name_length, IFNAMSIZ - 1), devargs);
    return true;
}

bool port_spec_parse(struct port_spec *spec, const char *text, struct error *error)
{
    size_t head = strcspn(text, "=:");
    unsigned number = 0;

    if (text[head] == '=') {
        char digits[32];

        snprintf(digits, sizeof digits, "%.*s", (int)head, text);
        if (!text_to_number(digits, 1, PORT_MAX, &number, error))
            return ERROR_WRAP(error, "port number");
        text += head + 1;
    }
    *spec = (struct port_spec){.number = (uint16_t)number};
    head = strcspn(text, ":");
    if (!text[head])
        return port_spec_set_interface(spec, PORT_KIND_LINUX, text, error);
    if (text_after(text, "dpdk:"))
        return set_devargs(spec, text + head + 1, error);
    if (text_after(text, "tap:") || text_after(text, "xdp:"))
        return port_spec_set_interface(spec, *text == 't' ? PORT_KIND_TAP : PORT_KIND_XDP, text + head + 1,
                                       error);
    return ERROR_SET(error, "'%s' is no kind of port; write IFACE, tap:NAME, xdp:IFACE or dpdk:DEVARGS",
                     text);
}

bool port_spec_pci_address(const struct port_spec *spec, char *address, size_t room)
{
    struct rte_pci_addr parsed;
    char name[sizeof spec->device];

    snprintf(name, sizeof name, "%.*s", (int)strcspn(spec->device, ","), spec->device);
    if (spec->kind != PORT_KIND_DPDK || rte_pci_addr_parse(name, &parsed) != 0)
        return false;
    rte_pci_device_name(&parsed, address, room);
    return true;
}
