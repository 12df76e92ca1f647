#include "state/state_source.h"

#include <string.h>

#define LEAST_READ 4096

void state_source_init(struct state_source *source, const struct state_file *file,
                       const struct state_changes *changes)
{
    *source = (struct state_source){file, file->size, changes, .size = file->size};
    if (changes) {
        state_changes_write_block_header(changes, source->changes_header);
        source->size += STATE_BLOCK_HEADER_SIZE + changes->size;
    }
}

bool state_source_report_damage(const struct state_source *source, size_t offset, struct error *error)
{
    return ERROR_SET(error, "%s is damaged at byte %zu; check its disk", source->file->path, offset);
}

/* Nothing that is asked for spans two of the source's three parts. */
static bool fill(const struct state_source *source, struct state_window *window, size_t offset, size_t size,
                 struct error *error)
{
    size_t records_at = source->file_size + STATE_BLOCK_HEADER_SIZE;
    size_t end = offset < source->file_size ? source->file_size
                 : offset < records_at      ? records_at
                                            : source->size;
    uint8_t *bytes;

    if (offset + size > MIN(end, source->size))
        return state_source_report_damage(source, offset, error);
    size = MIN(MAX(size, LEAST_READ), end - offset);
    window->offset = offset;
    window->contents.size = 0;
    bytes = write_zeros(&window->contents, size);
    if (offset < source->file_size)
        return state_file_read(source->file, offset, bytes, size, error);
    if (offset < records_at)
        memcpy(bytes, source->changes_header + (offset - source->file_size), size);
    else
        state_changes_read(source->changes, offset - records_at, bytes, size);
    return true;
}

const uint8_t *state_source_view(const struct state_source *source, struct state_window *window,
                                 size_t offset, size_t size, struct error *error)
{
    bool is_there = offset >= window->offset && offset + size <= window->offset + window->contents.size;

    return is_there || fill(source, window, offset, size, error)
               ? window->contents.bytes + (offset - window->offset)
               : NULL;
}

/* Only decoding a record shows its size, so the window grows until it fits. */
bool state_source_decode(const struct state_source *source, struct state_window *window, size_t offset,
                         size_t end, struct state_decoder *decoder, struct reader *record,
                         struct error *error)
{
    for (size_t wanted = 1;;) {
        const uint8_t *start = state_source_view(source, window, offset, wanted, error);
        size_t size = MIN(end, window->offset + window->contents.size) - offset;
        struct reader reader = {start, size};

        if (!start)
            return false;
        if (state_decoder_read(decoder, &reader) == ACCEPTED) {
            *record = (struct reader){start, size - reader.left};
            return true;
        }
        if (!reader.overrun || size == end - offset)
            return state_source_report_damage(source, offset, error);
        wanted = MIN(2 * size, end - offset);
    }
}
