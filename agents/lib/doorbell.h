/* An eventfd, with which one thread wakes another's event loop. */
#pragma once

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>

#include "lib/error.h"

/* -1 on failure. */
static inline int doorbell_open(struct error *error)
{
    int doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);

    if (doorbell < 0)
        error_format(error, "cannot make an eventfd: %s; raise the limit on open files", strerror(errno));
    return doorbell;
}
