/* Stands in for the XDP back end in a build without eBPF. */
#include "offload/backend.h"

struct backend *backend_xdp_create(struct event_base *loop, struct offload_context *context, size_t capacity,
                                   struct error *error)
{
    error_format(error, "this knitd was built without eBPF; install clang, and build it with -Debpf=enabled");
    return NULL;
}
