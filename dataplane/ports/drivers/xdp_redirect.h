/* The XDP program that hands each frame of an interface to the AF_XDP socket of its queue. It is held
 * by a BPF link, so it leaves the interface when the process ends, however that happens. */
#pragma once

#include "lib/error.h"

struct xdp_redirect {
    int sockets; /* the map */
    int link;
};

/* In the driver if it can, else in the generic hook. */
bool xdp_redirect_attach(struct xdp_redirect *redirect, int link_index, unsigned n_queues,
                         struct error *error);
bool xdp_redirect_add_socket(const struct xdp_redirect *redirect, unsigned queue, int socket,
                             struct error *error);

/* Also after a failed attach. */
void xdp_redirect_detach(const struct xdp_redirect *redirect);
