/* The state file on its disk. Whenever the process or the machine stops, it is a sound file, perhaps with a
 * torn end. For one thread at a time. */
#pragma once

#include "lib/error.h"
#include "state/state_changes.h"

struct state_file {
    char *path;
    int folder; /* locked against other switches */
    int fd;
    size_t size;
    size_t allocated; /* up to here the disk's room is the file's; what lies beyond `size` is its reserve */
    enum state_format format; /* in its header */
    bool is_sealed;           /* it may be read, but must be replaced before anything more is stored */

    int draft; /* the file that is to replace it, or -1 */
    size_t draft_size;
    bool has_lent_reserve; /* to the draft */
};

/* Makes the folder if need be. `contents` gets all of the file, or NULL if there is none; the caller frees
 * them. Close it whatever the outcome. */
bool state_file_open(struct state_file *file, const char *folder, uint8_t **contents, struct error *error);
void state_file_close(struct state_file *file);

/* Gives the file a second name, which `name` gets and the caller frees, and seals it. If the disk has no room
 * for another file, it cuts the torn end off instead, and `name` gets NULL. */
bool state_file_set_aside(struct state_file *file, size_t sound_size, char **name, struct error *error);

bool state_file_read(const struct state_file *file, size_t offset, uint8_t *bytes, size_t size,
                     struct error *error);

/* Returns once the records are on the disk, as one block. Raises the file's format if they need that. */
bool state_file_append(struct state_file *file, const struct state_changes *changes, struct error *error);

/* Takes that much room beyond the file's end, if the disk has it, so that no other program can. */
void state_file_reserve(struct state_file *file, size_t size);

static inline size_t state_file_reserved(const struct state_file *file)
{
    return file->allocated - MIN(file->size, file->allocated);
}

/* A draft takes about `size` bytes of blocks, and the file's reserve if there is no other room for them. Drop
 * it if any of the first three fails. */
bool state_file_start_draft(struct state_file *file, size_t size, struct error *error);
bool state_file_write_draft(struct state_file *file, const uint8_t *bytes, size_t size, struct error *error);
bool state_file_adopt_draft(struct state_file *file, enum state_format format, struct error *error);
void state_file_drop_draft(struct state_file *file);

/* The bytes that are free on its disk. Any thread may ask. */
uint64_t state_file_room(const struct state_file *file);
