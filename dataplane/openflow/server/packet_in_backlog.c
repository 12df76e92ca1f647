#include "openflow/server/packet_in_backlog.h"

#include "lib/fair_share.h"
#include "lib/memory.h"

#define BUDGET ((size_t)4 << 20)
#define OVERHEAD 128 /* of a message beside its frame and userdata, as a rule */

/* The channel gets a window at a time, and has at most two. That goes by what has left and not by what
 * waits, or a long dump would keep all packet-ins back. */
#define WINDOW_SIZE (32 << 10)

struct waiting_message {
    STAILQ_ENTRY(waiting_message) siblings;
    size_t size;
    uint8_t bytes[];
};

struct share_queue {
    STAILQ_ENTRY(share_queue) siblings;
    STAILQ_HEAD(, waiting_message) messages; /* set up when it joins the turns */
    size_t held;
};

struct packet_in_backlog {
    uint64_t window_start; /* the channel's count of queued bytes */
    size_t window_used;
    size_t held;
    STAILQ_HEAD(, share_queue) turns; /* those that hold something */
    struct share_queue shares[HANDOFF_SHARES];
};

bool packet_in_backlog_admits(const struct connection *connection, unsigned share, size_t frame_size)
{
    const struct packet_in_backlog *backlog = connection->backlog;

    return !backlog ||
           fair_share_admits(frame_size + OVERHEAD, backlog->shares[share].held, backlog->held, BUDGET);
}

static bool channel_has_room(const struct connection *connection)
{
    struct packet_in_backlog *backlog = connection->backlog;

    if (backlog->window_used >= WINDOW_SIZE &&
        channel_count_sent(connection->channel) >= backlog->window_start) {
        backlog->window_start = channel_count_queued(connection->channel);
        backlog->window_used = 0;
    }
    return backlog->window_used < WINDOW_SIZE;
}

void packet_in_backlog_send(struct connection *connection, unsigned share, const struct writer *message)
{
    struct packet_in_backlog *backlog = connection->backlog;
    struct waiting_message *copy;
    struct share_queue *queue;

    if (!backlog) {
        backlog = connection->backlog = memory_zeroed(sizeof *backlog);
        STAILQ_INIT(&backlog->turns);
    }
    if (backlog->held == 0 && channel_has_room(connection)) {
        backlog->window_used += message->size;
        connection_send(connection, message);
        return;
    }
    queue = &backlog->shares[share];
    if (queue->held == 0) {
        STAILQ_INIT(&queue->messages);
        STAILQ_INSERT_TAIL(&backlog->turns, queue, siblings);
    }
    copy = memory_resize(NULL, sizeof *copy + message->size);
    copy->size = message->size;
    memcpy(copy->bytes, message->bytes, message->size);
    STAILQ_INSERT_TAIL(&queue->messages, copy, siblings);
    queue->held += sizeof *copy + copy->size;
    backlog->held += sizeof *copy + copy->size;
}

static struct waiting_message *take_next(struct packet_in_backlog *backlog)
{
    struct share_queue *queue = STAILQ_FIRST(&backlog->turns);
    struct waiting_message *message = STAILQ_FIRST(&queue->messages);

    STAILQ_REMOVE_HEAD(&backlog->turns, siblings);
    STAILQ_REMOVE_HEAD(&queue->messages, siblings);
    queue->held -= sizeof *message + message->size;
    backlog->held -= sizeof *message + message->size;
    if (queue->held > 0)
        STAILQ_INSERT_TAIL(&backlog->turns, queue, siblings);
    return message;
}

void packet_in_backlog_drain(struct connection *connection)
{
    struct packet_in_backlog *backlog = connection->backlog;

    while (backlog && backlog->held > 0 && channel_has_room(connection)) {
        struct waiting_message *message = take_next(backlog);

        backlog->window_used += message->size;
        channel_send(connection->channel, message->bytes, message->size);
        free(message);
    }
}

void packet_in_backlog_release(struct connection *connection)
{
    for (; connection->backlog && connection->backlog->held > 0; connection->state->n_abandoned++)
        free(take_next(connection->backlog));
    free(connection->backlog);
}
