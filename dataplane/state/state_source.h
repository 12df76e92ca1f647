/* What a rewrite reads: the state file as it was when the rewrite began, and then a block of any changes that
 * could not be appended to it. Only a small window of that is in memory. */
#pragma once

#include "state/state_decoder.h"
#include "state/state_file.h"

struct state_source {
    const struct state_file *file;
    size_t file_size;
    const struct state_changes *changes;
    uint8_t changes_header[STATE_BLOCK_HEADER_SIZE];
    size_t size;
};

/* All zeros is an empty one. Release with free(contents.bytes). */
struct state_window {
    struct writer contents;
    size_t offset;
};

/* `changes` may be NULL, and must otherwise outlive the source. */
void state_source_init(struct state_source *source, const struct state_file *file,
                       const struct state_changes *changes);

/* The bytes stay in place until the window is used again. */
const uint8_t *state_source_view(const struct state_source *source, struct state_window *window,
                                 size_t offset, size_t size, struct error *error);

/* Decodes the record at `offset`, which ends by `end`. `record` gets its bytes. */
bool state_source_decode(const struct state_source *source, struct state_window *window, size_t offset,
                         size_t end, struct state_decoder *decoder, struct reader *record,
                         struct error *error);

/* Returns false. */
bool state_source_report_damage(const struct state_source *source, size_t offset, struct error *error);
