/* What the switch's packet sockets and the agents' have in common. */
#pragma once

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/error.h"

/* It receives nothing until it is bound. */
static inline int packet_socket_create(void)
{
    return socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static inline bool packet_socket_set(int socket, int level, int name, int value)
{
    return setsockopt(socket, level, name, &value, sizeof value) == 0;
}

/* Without CAP_NET_ADMIN the system's limit applies, and only bursts suffer. */
static inline void packet_socket_size_buffers(int socket, int size)
{
    if (!packet_socket_set(socket, SOL_SOCKET, SO_RCVBUFFORCE, size))
        packet_socket_set(socket, SOL_SOCKET, SO_RCVBUF, size);
    if (!packet_socket_set(socket, SOL_SOCKET, SO_SNDBUFFORCE, size))
        packet_socket_set(socket, SOL_SOCKET, SO_SNDBUF, size);
}

/* Explains errno, closes the socket unless it is -1, and returns -1. */
static inline int packet_socket_give_up(int socket, struct error *error)
{
    error_format(error, "cannot open a packet socket: %s; %s", strerror(errno),
                 errno == EMFILE ? "raise the limit on open files" : "run as root or grant CAP_NET_RAW");
    if (socket >= 0)
        close(socket);
    return -1;
}
