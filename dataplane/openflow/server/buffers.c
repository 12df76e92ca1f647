#include "openflow/server/buffers.h"

#include <knit/openflow.h>

#include "lib/clock.h"
#include "lib/memory.h"

/* A packet is safe for this long, and afterwards until its buffer is needed. */
#define KEPT_NS (5 * NS_PER_SECOND)

/* Packets that were never claimed are passed over, so that a few of them do not stop all buffering. */
#define MAX_TRIES 16

struct buffers {
    unsigned count;
    uint32_t last_id; /* an ID's remainder by the count is its buffer */
    bool has_wrapped;
    struct buffer {
        struct packet_in *packet_in;
        uint64_t stored_ns;
        uint32_t id;
    } slots[];
};

struct buffers *buffers_create(unsigned count)
{
    struct buffers *buffers = memory_zeroed(sizeof *buffers + count * sizeof buffers->slots[0]);

    buffers->count = count;
    return buffers;
}

void buffers_destroy(struct buffers *buffers)
{
    for (unsigned i = 0; i < buffers->count; i++)
        free(buffers->slots[i].packet_in);
    free(buffers);
}

uint32_t buffers_store(struct buffers *buffers, struct packet_in *packet_in, uint64_t now_ns)
{
    for (unsigned i = 0; i < MIN(buffers->count, MAX_TRIES); i++) {
        struct buffer *buffer;

        if (++buffers->last_id == OFP_NO_BUFFER) {
            buffers->last_id = 1;
            buffers->has_wrapped = true;
        }
        buffer = &buffers->slots[buffers->last_id % buffers->count];
        if (!buffer->packet_in || now_ns - buffer->stored_ns >= KEPT_NS) {
            free(buffer->packet_in);
            *buffer = (struct buffer){packet_in, now_ns, buffers->last_id};
            return buffer->id;
        }
    }
    return OFP_NO_BUFFER;
}

enum openflow_error buffers_check(const struct buffers *buffers, uint32_t id)
{
    const struct buffer *buffer;

    if (id == 0 || (id > buffers->last_id && !buffers->has_wrapped))
        return REFUSED_REQUEST_BUFFER_UNKNOWN;
    buffer = &buffers->slots[id % buffers->count];
    return buffer->id == id && buffer->packet_in ? ACCEPTED : REFUSED_REQUEST_BUFFER_EMPTY;
}

struct packet_in *buffers_take(struct buffers *buffers, uint32_t id)
{
    struct buffer *buffer = &buffers->slots[id % buffers->count];
    struct packet_in *packet_in = buffer->packet_in;

    buffer->packet_in = NULL;
    return packet_in;
}
