#include "lib/netlink_dump.h"

#include "lib/memory.h"

struct visitor {
    netlink_dump_fn *on_entry;
    void *context;
};

static int on_message(struct nl_msg *message, void *context)
{
    const struct visitor *visitor = context;

    visitor->on_entry(visitor->context, nlmsg_hdr(message));
    return NL_OK;
}

/* Each dump has a socket of its own, so one that fails leaves nothing for the next to read. */
bool netlink_dump(int type, void *header, size_t size, netlink_dump_fn *on_entry, void *context)
{
    struct nl_sock *socket = memory_checked(nl_socket_alloc());
    struct visitor visitor = {on_entry, context};
    bool good;

    nl_socket_disable_auto_ack(socket);
    nl_socket_modify_cb(socket, NL_CB_VALID, NL_CB_CUSTOM, on_message, &visitor);
    good = nl_connect(socket, NETLINK_ROUTE) == 0 &&
           nl_send_simple(socket, type, NLM_F_DUMP, header, size) >= 0 && nl_recvmsgs_default(socket) >= 0;
    nl_socket_free(socket);
    return good;
}
