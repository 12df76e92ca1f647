/* One OpenFlow connection: framing, the hello exchange, keep-alive, errors and flow control. Requests
 * are served in order, in a task (lib/task.h) that gives way to other channels after a slice, and none is
 * served while replies are piling up. Only an echo request that has waited long passes other requests, and
 * never a barrier. */
#pragma once

#include <event2/bufferevent.h>

#include "lib/channel/wire.h"

struct channel;

/* All are called from the event loop, never from within a call to the channel. */
struct channel_events {
    void (*on_ready)(void *context);

    /* For every message of the channel's version but hello, echo and error, header and all. The channel
     * reports an OpenFlow error to the peer. */
    enum openflow_error (*on_request)(void *context, const uint8_t *message);

    /* Some of what was sent has left. */
    void (*on_written)(void *context);

    /* The task has served some requests, and is about to end. */
    void (*on_pause)(void *context);

    /* The owner must now destroy the channel, which owns the text. */
    void (*on_end)(void *context, const char *cause);

    /* The peer has refused a request. If this is NULL, the channel logs that. */
    void (*on_error)(void *context, uint32_t xid, uint16_t type, uint16_t code);

    /* Whether the request may be served outside the task, while another is suspended. If this is NULL, none
     * may. */
    bool (*needs_no_task)(void *context, const uint8_t *header);
};

/* A reply too long to make at once. Its steps run in the task, and later requests wait until it is done. */
struct channel_job {
    bool (*step)(struct channel_job *job); /* true when it is done */
    void (*destroy)(struct channel_job *job);
    bool is_asleep; /* until channel_wake_job() */
};

struct channel_settings {
    unsigned versions; /* a bit for each that is offered */

    /* A peer that has been silent this long is sent an echo request, and after as long again the channel
     * ends. 0 means never. */
    unsigned probe_interval_ms;
};

/* Takes over the stream, which may still be connecting. */
struct channel *channel_create(struct bufferevent *stream, const char *name, struct channel_settings settings,
                               const struct channel_events *events, void *context);

/* Finishes a request that is half served. Call before releasing what serving it needs. */
void channel_stop(struct channel *channel);
void channel_destroy(struct channel *channel);

/* Whether the hellos have been exchanged, and the channel is not ending. */
bool channel_is_ready(const struct channel *channel);

/* The version that the hellos have settled on. */
uint8_t channel_version(const struct channel *channel);

/* Bytes since the channel began: all that it was given to send, and those of them that have left. */
uint64_t channel_count_queued(const struct channel *channel);
uint64_t channel_count_sent(const struct channel *channel);

/* Whether the peer is so far behind that what can be dropped should be. */
bool channel_is_backlogged(const struct channel *channel);

/* Sends the first `size` bytes of a message, and sets its length to that. */
void channel_send(struct channel *channel, uint8_t *message, size_t size);

/* The same for news that must not be lost. Echo requests go between such messages, so that a peer that is far
 * behind still shows that it is reading. */
void channel_send_news(struct channel *channel, uint8_t *message, size_t size);

/* Sends the error for a request, which it quotes. */
void channel_refuse(struct channel *channel, const uint8_t *request, enum openflow_error of_error);

/* There is one job at a time. One may be started by a request, or while the channel is not busy with either.
 */
bool channel_is_busy(const struct channel *channel);
void channel_start_job(struct channel *channel, struct channel_job *job);
void channel_wake_job(struct channel *channel);

/* A job's step ends once this is true. */
bool channel_job_must_wait(const struct channel *channel);
