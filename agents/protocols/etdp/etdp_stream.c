#include "protocols/etdp/etdp_stream.h"

#include "lib/clock.h"
#include "lib/memory.h"

#define HEADER_SIZE 31
#define OFFSET_SIZE 6
#define FIRST_BURST 4
#define MAX_BURST 48
#define FIRST_ROUND_TRIP_NS (20 * NS_PER_MS)
#define PATIENCE_MARGIN_NS (5 * NS_PER_MS)
#define MAX_BACKOFF_NS (250 * NS_PER_MS)
#define MAX_DOUBLINGS 6
#define GIVE_UP_NS (30 * NS_PER_SECOND)

enum flag {
    OPENS = 0x80,
    CLOSES = 0x40,
    WANTS_ACK = 0x20,
    WANTS_RESEND = 0x10,
};

void etdp_stream_init(struct etdp_stream *stream, uint64_t node, uint64_t id)
{
    *stream = (struct etdp_stream){.node = node,
                                   .id = id,
                                   .outgoing = memory_checked(evbuffer_new()),
                                   .incoming = memory_checked(evbuffer_new()),
                                   .limit = ETDP_STREAM_WINDOW,
                                   .burst = FIRST_BURST,
                                   .retry_at = CLOCK_NEVER,
                                   .round_trip_ns = FIRST_ROUND_TRIP_NS,
                                   .wants_ack = true};
}

static void tell_user(const struct etdp_stream *stream)
{
    if (stream->on_change)
        stream->on_change(stream->user);
}

void etdp_stream_release(struct etdp_stream *stream)
{
    stream->has_ended = true;
    tell_user(stream);
    evbuffer_free(stream->outgoing);
    evbuffer_free(stream->incoming);
}

static size_t encode_header(const struct etdp_segment *segment, uint8_t *at)
{
    at = append_be(at, 1,
                   segment->opens * OPENS | segment->closes * CLOSES | segment->wants_ack * WANTS_ACK |
                       segment->wants_resend * WANTS_RESEND);
    at = append_be(at, ETDP_ID_SIZE, segment->node);
    at = append_be(at, 8, segment->stream);
    at = append_be(at, OFFSET_SIZE, segment->offset);
    at = append_be(at, OFFSET_SIZE, segment->received);
    append_be(at, 4, segment->window);
    return HEADER_SIZE;
}

size_t etdp_stream_encode_close(uint64_t node, uint64_t id, uint8_t *bytes)
{
    return encode_header(&(struct etdp_segment){.node = node, .stream = id, .closes = true}, bytes);
}

bool etdp_stream_decode(struct reader content, struct etdp_segment *segment)
{
    uint8_t flags = read_u8(&content);

    *segment =
        (struct etdp_segment){.opens = flags & OPENS,
                              .closes = flags & CLOSES,
                              .wants_ack = flags & WANTS_ACK,
                              .wants_resend = flags & WANTS_RESEND,
                              .controllers = flags & (ETDP_CHOOSES_CONTROLLER | (ETDP_MAX_CONTROLLERS - 1))};
    segment->node = read_be(&content, ETDP_ID_SIZE);
    segment->stream = read_u64(&content);
    segment->offset = read_be(&content, OFFSET_SIZE);
    segment->received = read_be(&content, OFFSET_SIZE);
    segment->window = read_u32(&content);
    segment->data = content;
    return !content.overrun;
}

static void go_back(struct etdp_stream *stream)
{
    stream->next = stream->acknowledged;
    stream->timed_offset = 0; /* an acknowledgement could be of either copy */
}

static size_t count_room(const struct etdp_stream *stream)
{
    return ETDP_STREAM_WINDOW - MIN(evbuffer_get_length(stream->incoming), ETDP_STREAM_WINDOW);
}

static void take_acknowledgement(struct etdp_stream *stream, const struct etdp_segment *segment, uint64_t now)
{
    if (segment->received < stream->acknowledged || segment->received > stream->furthest)
        return;
    stream->limit = MAX(stream->limit, segment->received + MIN(segment->window, ETDP_STREAM_WINDOW));
    stream->waiting_since = now;
    if (stream->timed_offset && segment->received >= stream->timed_offset) {
        stream->round_trip_ns = (stream->round_trip_ns + now - stream->timed_since) / 2;
        stream->timed_offset = 0;
    }
    if (segment->received > stream->acknowledged || !stream->is_open) {
        evbuffer_drain(stream->outgoing, segment->received - stream->acknowledged);
        stream->acknowledged = segment->received;
        stream->next = MAX(stream->next, stream->acknowledged);
        stream->burst = MIN(stream->burst + 1, MAX_BURST);
        stream->n_retries = 0;
        stream->retry_at = CLOCK_NEVER;
    }
    if (segment->wants_resend && stream->next > stream->acknowledged) {
        stream->burst = MAX(stream->burst / 2, FIRST_BURST);
        go_back(stream);
    }
}

/* What comes after a gap is dropped: links seldom reorder, so the gap is taken for a loss. */
static void take_data(struct etdp_stream *stream, const struct etdp_segment *segment)
{
    uint64_t end = segment->offset + segment->data.left;

    stream->owes_ack |= segment->wants_ack || segment->data.left > 0;
    if (segment->offset > stream->received) {
        stream->wants_resend |= !stream->has_gap;
        stream->has_gap = true;
    } else if (end > stream->received) {
        size_t size = MIN(end - stream->received, count_room(stream));

        evbuffer_add(stream->incoming, segment->data.at + (stream->received - segment->offset), size);
        stream->received += size;
        stream->has_gap = false;
    }
}

void etdp_stream_receive(struct etdp_stream *stream, const struct etdp_segment *segment, uint64_t now)
{
    /* The user hears of the end once, when the owner releases the stream. */
    stream->has_ended |= segment->closes;
    if (stream->has_ended)
        return;
    take_acknowledgement(stream, segment, now);
    take_data(stream, segment);
    stream->is_open = true;
    tell_user(stream);
}

void etdp_stream_note_new_path(struct etdp_stream *stream)
{
    go_back(stream);
    stream->wants_resend = true;
    stream->n_retries = 0;
    stream->retry_at = CLOCK_NEVER;
}

static void check_timer(struct etdp_stream *stream, uint64_t now)
{
    uint64_t patience = 2 * stream->round_trip_ns + PATIENCE_MARGIN_NS;

    if (stream->is_open && evbuffer_get_length(stream->outgoing) == 0) {
        stream->retry_at = CLOCK_NEVER;
        stream->waiting_since = 0;
        stream->has_ended |= stream->is_closing;
        return;
    }
    if (stream->waiting_since == 0)
        stream->waiting_since = now;
    if (now >= stream->retry_at) {
        stream->has_ended |= now - stream->waiting_since > GIVE_UP_NS;
        stream->n_retries++;
        stream->burst = FIRST_BURST;
        stream->wants_ack = true;
        stream->retry_at = CLOCK_NEVER;
        go_back(stream);
    }
    if (stream->retry_at == CLOCK_NEVER)
        stream->retry_at =
            now + MIN(patience << MIN(stream->n_retries, MAX_DOUBLINGS), patience + MAX_BACKOFF_NS);
}

static size_t count_sendable(const struct etdp_stream *stream, size_t room)
{
    uint64_t end = stream->acknowledged + MIN(evbuffer_get_length(stream->outgoing), stream->burst * room);

    end = MIN(end, stream->limit);
    return end > stream->next ? MIN(end - stream->next, room) : 0;
}

static void copy_next(struct etdp_stream *stream, uint8_t *into, size_t size, uint64_t now)
{
    struct evbuffer_ptr from;

    evbuffer_ptr_set(stream->outgoing, &from, stream->next - stream->acknowledged, EVBUFFER_PTR_SET);
    evbuffer_copyout_from(stream->outgoing, &from, into, size);
    if (!stream->timed_offset && stream->next == stream->furthest) {
        stream->timed_offset = stream->next + size;
        stream->timed_since = now;
    }
    stream->next += size;
    stream->furthest = MAX(stream->furthest, stream->next);
}

size_t etdp_stream_emit(struct etdp_stream *stream, uint8_t *bytes, size_t room, uint64_t now)
{
    struct etdp_segment segment = {stream->node, stream->id};
    size_t size;

    check_timer(stream, now);
    size = count_sendable(stream, room - HEADER_SIZE);
    segment.offset = stream->next;
    segment.received = stream->received;
    segment.window = count_room(stream);
    segment.opens = !stream->is_open;
    segment.wants_ack = stream->wants_ack;
    segment.wants_resend = stream->wants_resend;
    if (stream->has_ended ||
        (size == 0 && !stream->owes_ack && !stream->wants_ack && !stream->wants_resend &&
         segment.received + segment.window < stream->told_limit + ETDP_STREAM_WINDOW / 2))
        return 0;
    if (size > 0)
        copy_next(stream, bytes + HEADER_SIZE, size, now);
    stream->told_limit = segment.received + segment.window;
    stream->owes_ack = stream->wants_ack = stream->wants_resend = false;
    return encode_header(&segment, bytes) + size;
}
