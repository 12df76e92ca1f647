/* Stands in for the state file and the thread that writes it. */
#pragma once

#include "lib/channel/wire.h"

/* The file. While it has no bytes, there is none. */
extern struct writer disk;

/* Empties it, and writes a header. */
void disk_start_file(void);
void disk_add_block(const uint8_t *records, size_t size);

/* Has the header vouch for all that is there now. */
void disk_vouch(void);
void disk_remove_file(void);

/* As the switch does when the file is mostly obsolete. No switch may have it open. */
void disk_rewrite(void);
