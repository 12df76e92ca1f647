/* Both ends of the streams that carry commands from a root to a node, and the replies. No I/O.
 *
 * The root, which calls, sends traced messages along the route that its map has at that moment. The node
 * answers along the way that the latest came, so it needs no map, and may be in another root's tree. */
#pragma once

#include "protocols/etdp/etdp_carrier.h"
#include "protocols/etdp/etdp_stream.h"

#define COMMAND_STREAMS_MAX_ANSWERED 32 /* at a node */
#define COMMAND_STREAMS_MAX_CALLED 256  /* at a root */
#define COMMAND_STREAMS_OPENING_SECONDS 5
#define COMMAND_STREAMS_SILENCE_SECONDS 20

/* False if there is no way to the node now. */
struct command_router {
    bool (*find_route)(void *context, uint64_t node, struct etdp_route *route);
    void *context;
};

struct command_streams_host {
    /* A root has called. Makes itself the stream's user, or returns false to refuse it. */
    bool (*on_call)(void *context, struct etdp_stream *stream);

    /* A call is about to end without a byte from the node, which has closed it or said nothing. May be NULL.
     */
    void (*on_failure)(void *context, struct etdp_stream *stream, bool was_refused);
};

struct command_streams {
    struct etdp_tenant tenant;
    struct etdp *etdp;
    const struct command_streams_host *host;
    void *context;
    struct command_router router; /* a root sets it before it calls */
    LIST_HEAD(, command_stream) all;
    unsigned n_answered;
    unsigned n_called;
    uint32_t n_calls; /* ever */
};

/* Becomes the engine's tenant for commands. */
void command_streams_init(struct command_streams *streams, struct etdp *etdp,
                          const struct command_streams_host *host, void *context);

/* Tells the other ends, if there is still a way to them. */
void command_streams_close_all(struct command_streams *streams, uint64_t now);
void command_streams_release(struct command_streams *streams);

/* Opens a stream to another node. NULL if there are too many. */
struct etdp_stream *command_streams_call(struct command_streams *streams, uint64_t node, uint64_t now);

/* Whether an agent's frame carries a segment of such a stream. Its first bytes are enough. */
bool command_streams_own_frame(const uint8_t *frame, size_t size);
