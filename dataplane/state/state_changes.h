/* Records that wait to be written. They lie in chunks, so that no step copies more than one chunk. */
#pragma once

#include "lib/channel/wire.h"
#include "state/state_format.h"

struct state_chunk {
    struct state_chunk *next;
    struct writer records;
};

/* All zeros is an empty list. */
struct state_changes {
    struct state_chunk *first;
    struct state_chunk *last;
    size_t size;
    enum state_format format; /* the latest that any of them needs */
};

void state_changes_add(struct state_changes *changes, const struct writer *records, enum state_format format);

/* Leaves `later` empty. */
void state_changes_join(struct state_changes *changes, struct state_changes *later);
void state_changes_clear(struct state_changes *changes);

void state_changes_read(const struct state_changes *changes, size_t offset, uint8_t *bytes, size_t size);

/* For a block of them all. */
void state_changes_write_block_header(const struct state_changes *changes,
                                      uint8_t header[STATE_BLOCK_HEADER_SIZE]);
