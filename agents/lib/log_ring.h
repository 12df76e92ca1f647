/* The latest lines of the log, for knitctl. Any thread may add and read. Adding allocates nothing and makes
 * no system call, since real-time threads log too. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define LOG_RING_SIZE 65536    /* bytes, of which each line takes 24 and its text */
#define LOG_RING_MAX_TEXT 4352 /* with its closing zero; a longer text is cut */

struct log_line {
    uint64_t serial;  /* from 0 */
    uint64_t time_ns; /* since 1970 */
    const char *level;
    char text[LOG_RING_MAX_TEXT];
};

/* A reader's place. Zeros stand before the first line. */
struct log_cursor {
    uint64_t serial;
    uint64_t offset;
};

/* The level's name is a constant. */
void log_ring_add(const char *level, const char *preface, const char *text);

/* The place after the last line. */
struct log_cursor log_ring_end(void);

/* Takes the next line that is still kept. False if there is none yet. */
bool log_ring_read(struct log_cursor *cursor, struct log_line *line);
