/* The state file on its disk. Whenever the process or the machine stops, it is a sound file, perhaps with a
 * torn end. For one thread at a time. */
#pragma once

#include "channel/wire.h"
#include "runtime/error.h"

struct state_file {
    char *path;
    int folder; /* locked against other switches */
    int fd;     /* -1 while there is no file that may be appended to */
    size_t size;
};

/* Makes the folder if need be. `contents` gets all of the file, or NULL if there is none; the caller frees
 * them. Close it whatever the outcome. */
bool state_file_open(struct state_file *file, const char *folder, uint8_t **contents, struct error *error);
void state_file_close(struct state_file *file);

/* Gives the file a second name, which `name` gets and the caller frees, and never writes to it again. */
bool state_file_set_aside(struct state_file *file, char **name, struct error *error);

/* Both return once the records are on the disk, as one block. */
bool state_file_append(struct state_file *file, const struct writer *records, struct error *error);
bool state_file_replace(struct state_file *file, const struct writer *records, struct error *error);

/* The bytes that are free on its disk. Any thread may ask. */
uint64_t state_file_room(const struct state_file *file);
