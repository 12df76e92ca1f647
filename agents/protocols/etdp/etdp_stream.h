/* A reliable stream of bytes between a switch and its root, in routed messages. It belongs to the two nodes
 * and not to a path, so it outlasts any repair of the tree, and it resends the moment that the path changes.
 * TCP would need addresses, and waits 200 ms before it resends. */
#pragma once

#include <event2/buffer.h>

#include "protocols/etdp/etdp_routed_message.h"

#define ETDP_STREAM_WINDOW 65536

struct etdp_segment {
    uint64_t node;
    uint64_t stream; /* the node's boot, and a count of its streams */
    uint64_t offset;
    uint64_t received;
    uint32_t window;
    bool opens;          /* the root has yet to answer */
    bool closes;         /* or there is no such stream */
    bool wants_ack;      /* though it may have no data */
    bool wants_resend;   /* of all from `received` on */
    uint8_t controllers; /* see below */
    struct reader data;
};

/* The low bits of a segment's first byte are for a root with several controllers; old releases leave them 0.
 * From the root they give the index of its last controller. From a switch they give that of the stream's
 * controller, and this flag. */
#define ETDP_MAX_CONTROLLERS 8
#define ETDP_CHOOSES_CONTROLLER 0x08

struct etdp_stream {
    uint64_t node;
    uint64_t id;

    /* The user appends to `outgoing`, drains `incoming`, and is told when either has moved or it has
     * ended. */
    struct evbuffer *outgoing;
    struct evbuffer *incoming;
    void (*on_change)(void *user);
    void *user;
    void (*on_use)(struct etdp_stream *stream); /* the owner's, which the user calls after any change */
    bool is_open;                               /* the other end has spoken */
    bool is_closing;
    bool has_ended;

    uint64_t acknowledged; /* where `outgoing` starts */
    uint64_t next;
    uint64_t furthest;
    uint64_t limit;
    unsigned burst; /* segments that may be in flight */
    uint64_t retry_at;
    uint64_t waiting_since;
    unsigned n_retries;
    uint64_t timed_offset; /* 0 while no round trip is being timed */
    uint64_t timed_since;
    uint64_t round_trip_ns;

    uint64_t received;
    uint64_t told_limit;
    bool has_gap; /* and has asked for it to be filled */
    bool owes_ack;
    bool wants_ack;
    bool wants_resend;
};

void etdp_stream_init(struct etdp_stream *stream, uint64_t node, uint64_t id);

/* Ends it, if it has not ended, and tells the user so. */
void etdp_stream_release(struct etdp_stream *stream);

bool etdp_stream_decode(struct reader content, struct etdp_segment *segment);
void etdp_stream_receive(struct etdp_stream *stream, const struct etdp_segment *segment, uint64_t now);

/* What was on the old path may be lost, in both directions. */
void etdp_stream_note_new_path(struct etdp_stream *stream);

/* Writes the next segment that is due, of at most `room` bytes, and returns its size; or 0. */
size_t etdp_stream_emit(struct etdp_stream *stream, uint8_t *bytes, size_t room, uint64_t now);

/* Writes a segment that tells the other end that the stream is gone. */
size_t etdp_stream_encode_close(uint64_t node, uint64_t id, uint8_t *bytes);
