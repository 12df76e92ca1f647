/* A port as --port describes it: [N=]IFACE, [N=]tap:NAME, [N=]xdp:IFACE, [N=]dpdk:DEVARGS or
 * [N=]vhost:PATH[,client]. */
#pragma once

#include <net/if.h>
#include <stdint.h>

#include "lib/error.h"

enum port_kind {
    PORT_KIND_LINUX,
    PORT_KIND_TAP,
    PORT_KIND_XDP,
    PORT_KIND_DPDK,
    PORT_KIND_VHOST,
};

struct port_spec {
    uint16_t number; /* 0 until one is chosen */
    bool is_numbered_by_switch;
    enum port_kind kind;
    char name[IFNAMSIZ]; /* as controllers see it */
    char device[1024];   /* the interface's name, the devargs, or the socket with its options */
};

bool port_spec_parse(struct port_spec *spec, const char *text, struct error *error);
bool port_spec_set_interface(struct port_spec *spec, enum port_kind kind, const char *name,
                             struct error *error);

/* Whether it is a DPDK device on the PCI bus. If so, `address` gets its full form. */
bool port_spec_pci_address(const struct port_spec *spec, char *address, size_t room);

/* Whether they name the same interface, DPDK device or socket. */
bool port_spec_share_a_device(const struct port_spec *one, const struct port_spec *other);

/* Whether its device is a Linux interface. */
static inline bool port_kind_is_linux(enum port_kind kind)
{
    return kind != PORT_KIND_DPDK && kind != PORT_KIND_VHOST;
}

const char *port_kind_name(enum port_kind kind);
