/* One OpenFlow connection: framing, the hello exchange, keep-alive, errors and flow control. Requests
 * are served strictly in order, and none is read while replies are piling up. */
#pragma once

#include <event2/bufferevent.h>

#include "openflow/wire.h"
#include "tables/refusal.h"

struct channel;

/* All are called from the event loop, never from within a call to the channel. */
struct channel_events {
    void (*on_ready)(void *context);

    /* For every message but hello, echo and error. The channel reports a refusal to the peer. */
    enum refusal (*on_request)(void *context, uint8_t type, uint32_t xid, struct reader body);

    /* The requests that had arrived have been served. */
    void (*on_pause)(void *context);

    /* The owner must now destroy the channel. */
    void (*on_end)(void *context, const char *cause);
};

/* A reply too long to make at once. Later requests wait until it is done. */
struct channel_job {
    bool (*step)(struct channel_job *job); /* true when it is done */
    void (*destroy)(struct channel_job *job);
};

/* Takes over the stream, which may still be connecting. A peer that has been silent for one probe
 * interval is sent an echo request, and after another the channel ends; 0 means never. */
struct channel *channel_create(struct bufferevent *stream, const char *name, unsigned probe_interval_ms,
                               const struct channel_events *events, void *context);
void channel_destroy(struct channel *channel);

/* Whether the hellos have been exchanged, and the channel is not ending. */
bool channel_is_ready(const struct channel *channel);

/* Whether the peer is so far behind that what can be dropped should be. */
bool channel_is_backlogged(const struct channel *channel);

/* Sends the first `size` bytes of a message, and sets its length to that. */
void channel_send(struct channel *channel, uint8_t *message, size_t size);

void channel_start_job(struct channel *channel, struct channel_job *job);

/* A job's step ends once this is true. */
bool channel_job_must_wait(const struct channel *channel);
