#include "ports/drivers/port_spec.h"

#include <rte_pci.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>

#include <knit/port_number.h>

#include "lib/text.h"

static const char *const kind_names[] = {"linux", "tap", "xdp", "dpdk", "vhost"};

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

/* The port is named after the socket's file, without a suffix such as .sock. */
static bool set_socket(struct port_spec *spec, const char *text, struct error *error)
{
    const size_t room = sizeof(struct sockaddr_un){0}.sun_path;
    const size_t length = strcspn(text, ",");
    const char *slash = memrchr(text, '/', length);
    const char *file = slash ? slash + 1 : text;
    const int stem = (int)strcspn(file, ".,");

    if (stem == 0 || length >= room)
        return ERROR_SET(error,
                         "vhost: needs a socket's path in under %zu characters; write "
                         "vhost:/run/knit/vm0.sock or the like",
                         room);
    if (text[length] && strcmp(text + length, ",client") != 0 && strcmp(text + length, ",server") != 0)
        return ERROR_SET(error, "vhost: '%.80s' is not an option; give client or server", text + length + 1);
    spec->kind = PORT_KIND_VHOST;
    snprintf(spec->device, sizeof spec->device, "%s", text);
    snprintf(spec->name, sizeof spec->name, "%.*s", MIN(stem, IFNAMSIZ - 1), file);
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
    if (text_after(text, "vhost:"))
        return set_socket(spec, text + head + 1, error);
    if (text_after(text, "tap:") || text_after(text, "xdp:"))
        return port_spec_set_interface(spec, *text == 't' ? PORT_KIND_TAP : PORT_KIND_XDP, text + head + 1,
                                       error);
    return ERROR_SET(
        error, "'%s' is no kind of port; write IFACE, tap:NAME, xdp:IFACE, dpdk:DEVARGS or vhost:PATH", text);
}

static size_t length_without_options(const struct port_spec *spec)
{
    return port_kind_is_linux(spec->kind) ? strlen(spec->device) : strcspn(spec->device, ",");
}

bool port_spec_share_a_device(const struct port_spec *one, const struct port_spec *other)
{
    const size_t length = length_without_options(one);

    return (one->kind == PORT_KIND_VHOST) == (other->kind == PORT_KIND_VHOST) &&
           length == length_without_options(other) && strncmp(one->device, other->device, length) == 0;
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
