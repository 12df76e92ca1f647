/* Attaches the XDP program to the switch's Linux ports, and keeps what it knows of them true. */
#pragma once

#include "offload/backend.h"
#include "offload/number_pool.h"
#include "offload/xdp/xdp_program.h"

struct xdp_ports {
    const struct xdp_program *program;
    struct offload_context *context;
    struct link_monitor *links;
    struct event *recheck;
    struct number_pool slots;
};

/* Release them whatever the outcome. */
bool xdp_ports_init(struct xdp_ports *ports, struct event_base *loop, const struct xdp_program *program,
                    struct offload_context *context, struct error *error);
void xdp_ports_release(struct xdp_ports *ports);

/* As in a back end. */
void xdp_ports_open(struct xdp_ports *ports, struct offload_port *port);
void xdp_ports_close(struct xdp_ports *ports, struct offload_port *port);
void xdp_ports_update(const struct xdp_ports *ports);
void xdp_ports_collect(const struct xdp_ports *ports);
