/* The file in a root's --state-dir, which is replaced whole and is either old or new after a crash. */
#pragma once

#include <stddef.h>

#include "lib/error.h"

struct state_folder;

/* Makes the folder if its parent exists, and locks it against other roots. */
struct state_folder *state_folder_open(const char *path, struct error *error);
void state_folder_close(struct state_folder *folder);

/* Of the file. */
const char *state_folder_path(const struct state_folder *folder);

/* `*text` is NULL if there is no file yet. The caller frees it. */
bool state_folder_read(const struct state_folder *folder, char **text, size_t *size, struct error *error);
bool state_folder_write(const struct state_folder *folder, const char *text, struct error *error);
