/* What stands in for the machine, so that an input does the same each time and touches nothing: a clock
 * that moves only when it is told to, and listeners that are reached through socket pairs. */
#pragma once

#include <event2/buffer.h>
#include <event2/event.h>

#include "script.h"

/* Starts an input. Returns its event loop, which lasts until host_stop(). */
struct event_base *host_start(void);
void host_stop(void);

/* Runs the loop until it has nothing to do. */
void host_settle(void);
void host_wait(unsigned ms);

/* The far end of a connection to a listener. */
struct client {
    int fd;
    struct evbuffer *received;
    bool has_ended;
    bool is_deaf; /* it reads nothing, until it is closed */
};

/* Connects, unless it is connected, and then says an OpenFlow hello if the version is not 0. `listener`
 * counts those that are open. */
void client_ensure_open(struct client *client, unsigned listener, uint8_t version);
void client_close(struct client *client);

/* Each of these settles, and adds all that has come to `received`. */
void client_send(struct client *client, const void *bytes, size_t size);
void client_receive(struct client *client);

/* Sends an OpenFlow message with that version and its true length, whatever its header says. */
void client_send_message(struct client *client, uint8_t version, const uint8_t *message, size_t size);

/* Empties `received`, which must hold whole OpenFlow messages. */
void client_check_messages(struct client *client);
