#include "state/state_changes.h"

#include <string.h>

#include "lib/memory.h"

#define CHUNK_SIZE ((size_t)32 << 10) /* unless one record is longer */

static void link_in(struct state_changes *changes, struct state_chunk *first, struct state_chunk *last)
{
    *(changes->last ? &changes->last->next : &changes->first) = first;
    changes->last = last;
}

void state_changes_add(struct state_changes *changes, const struct writer *records, enum state_format format)
{
    if (!changes->last || changes->last->records.size + records->size > CHUNK_SIZE) {
        struct state_chunk *chunk = memory_zeroed(sizeof *chunk);

        if (changes->last)
            chunk->records = (struct writer){memory_resize(NULL, CHUNK_SIZE), .room = CHUNK_SIZE};
        link_in(changes, chunk, chunk);
    }
    write_bytes(&changes->last->records, records->bytes, records->size);
    changes->size += records->size;
    changes->format = MAX(changes->format, format);
}

void state_changes_join(struct state_changes *changes, struct state_changes *later)
{
    if (later->first != later->last) {
        link_in(changes, later->first, later->last);
        changes->size += later->size;
        changes->format = MAX(changes->format, later->format);
        *later = (struct state_changes){0};
    } else if (later->first) {
        state_changes_add(changes, &later->first->records, later->format);
        state_changes_clear(later);
    }
}

void state_changes_clear(struct state_changes *changes)
{
    for (struct state_chunk *chunk = changes->first, *next; chunk; chunk = next) {
        next = chunk->next;
        free(chunk->records.bytes);
        free(chunk);
    }
    *changes = (struct state_changes){0};
}

void state_changes_read(const struct state_changes *changes, size_t offset, uint8_t *bytes, size_t size)
{
    for (const struct state_chunk *chunk = changes->first; size > 0; chunk = chunk->next) {
        size_t skipped = MIN(offset, chunk->records.size);
        size_t taken = MIN(size, chunk->records.size - skipped);

        memcpy(bytes, chunk->records.bytes + skipped, taken);
        offset -= skipped;
        bytes += taken;
        size -= taken;
    }
}

void state_changes_write_block_header(const struct state_changes *changes,
                                      uint8_t header[STATE_BLOCK_HEADER_SIZE])
{
    struct state_block block = {0};

    for (const struct state_chunk *chunk = changes->first; chunk; chunk = chunk->next)
        state_format_extend_block(&block, chunk->records.bytes, chunk->records.size);
    state_format_write_block_header(header, block);
}
