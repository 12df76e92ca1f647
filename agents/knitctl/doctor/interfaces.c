#include "knitctl/doctor/interfaces.h"

#include <net/if.h>
#include <string.h>

#include "knitctl/doctor/machine.h"
#include "lib/memory.h"

#define MAX_NESTING 8 /* of VLANs, bonds and bridges, as in Linux */
#define ROUTE_COLUMNS 10

enum routing {
    ROUTES_NONE,
    ROUTES_SOME,
    ROUTES_DEFAULT
};

struct route_file {
    const char *path;
    unsigned interface_column;
    unsigned destination_column;
    unsigned length_column;
};

static const struct route_file route_files[] = {{"/proc/net/route", 0, 1, 7},
                                                {"/proc/net/ipv6_route", 9, 0, 1}};

struct text_list interfaces_of(const char *pci_address)
{
    struct text_list children = machine_list("virtio", MACHINE_PCI_DEVICES "/%s", pci_address);
    struct text_list names = children.count ? machine_list("", MACHINE_PCI_DEVICES "/%s/virtio%s/net",
                                                           pci_address, children.items[0])
                                            : machine_list("", MACHINE_PCI_DEVICES "/%s/net", pci_address);

    text_list_clear(&children);
    return names;
}

/* Every interface that is up has IPv6's link-local and multicast routes. */
static bool is_automatic(const char *destination)
{
    return strlen(destination) == 32 && (text_after(destination, "fe80") || text_after(destination, "ff"));
}

static enum routing judge_route(const struct route_file *file, char *line, const char *interface)
{
    const char *columns[ROUTE_COLUMNS];
    const char *length;
    char *rest;

    for (unsigned i = 0; i < ROUTE_COLUMNS; i++) {
        columns[i] = strtok_r(i ? NULL : line, " \t", &rest);
        if (!columns[i])
            return ROUTES_NONE;
    }
    if (strcmp(columns[file->interface_column], interface) != 0 ||
        is_automatic(columns[file->destination_column]))
        return ROUTES_NONE;
    length = columns[file->length_column];
    return length[strspn(length, "0")] ? ROUTES_SOME : ROUTES_DEFAULT;
}

static enum routing find_routes(const char *interface)
{
    enum routing most = ROUTES_NONE;

    for (const struct route_file *file = route_files; file < route_files + ARRAY_SIZE(route_files); file++) {
        char *text = machine_text("%s", file->path);

        for (char *rest = text; rest;) {
            enum routing found = judge_route(file, strsep(&rest, "\n"), interface);

            most = MAX(most, found);
        }
        free(text);
    }
    return most;
}

/* Of `interface`, which is `base` or stands on it, and of those above. Returns whether there were any. */
static bool warn_of_routes(const char *base, const char *interface, unsigned depth, struct report *report)
{
    struct text_list uppers = machine_list("upper_", "/sys/class/net/%s", interface);
    enum routing routing = find_routes(interface);
    bool has_warned = routing != ROUTES_NONE;

    if (has_warned)
        report_warn(report, "%s carries %s%s%s; unbinding it may cut you off", base,
                    routing == ROUTES_DEFAULT ? "this machine's default route" : "routes of this machine",
                    depth ? ", through " : "", depth ? interface : "");
    for (unsigned i = 0; i < uppers.count && depth < MAX_NESTING; i++)
        has_warned |= warn_of_routes(base, uppers.items[i], depth + 1, report);
    text_list_clear(&uppers);
    return has_warned;
}

static void warn_of_use(const char *interface, struct report *report)
{
    struct text_list uppers = machine_list("upper_", "/sys/class/net/%s", interface);

    if (uppers.count > 0)
        report_warn(report, "%s is built on %s, and would lose it", uppers.items[0], interface);
    /* /proc shows neither IPv4's other tables nor a route's later next hops. */
    else if (machine_number("/sys/class/net/%s/flags", interface) & IFF_UP)
        report_warn(report, "%s is up, and may be in use; set it down if it is not", interface);
    text_list_clear(&uppers);
}

void interfaces_warn_of_loss(const char *pci_address, struct report *report)
{
    struct text_list names = interfaces_of(pci_address);

    if (names.count == 0)
        report_warn(report, "%s has no interface here, and may carry routes in another network namespace",
                    pci_address);
    for (unsigned i = 0; i < names.count; i++) {
        if (!warn_of_routes(names.items[i], names.items[i], 0, report))
            warn_of_use(names.items[i], report);
    }
    text_list_clear(&names);
}
