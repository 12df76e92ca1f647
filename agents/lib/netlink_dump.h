/* Reads one of the kernel's tables through rtnetlink, an entry at a time. Unlike libnl's caches it keeps
 * nothing, and it gives attributes for which libnl has no accessor. */
#pragma once

#include <netlink/msg.h>
#include <stdbool.h>

typedef void netlink_dump_fn(void *context, struct nlmsghdr *entry);

/* `header` is the one that the type of request takes, such as a struct ndmsg. False if the dump has failed,
 * or if the table changed meanwhile, so that entries may be missing. */
bool netlink_dump(int type, void *header, size_t size, netlink_dump_fn *on_entry, void *context);
