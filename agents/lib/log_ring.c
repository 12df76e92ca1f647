#include "lib/log_ring.h"

#include <pthread.h>
#include <string.h>

#include <knit/util.h>

#include "lib/clock.h"

/* Before each text. */
struct header {
    uint64_t time_ns;
    const char *level;
    size_t length;
};

_Static_assert(sizeof(struct header) + LOG_RING_MAX_TEXT <= LOG_RING_SIZE, "any line fits");

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char ring[LOG_RING_SIZE];
static struct log_cursor oldest;
static struct log_cursor end;

static void append(const void *bytes, size_t size)
{
    size_t at = end.offset % LOG_RING_SIZE;
    size_t first = MIN(size, LOG_RING_SIZE - at);

    memcpy(ring + at, bytes, first);
    memcpy(ring, (const char *)bytes + first, size - first);
    end.offset += size;
}

static void copy_out(void *bytes, uint64_t offset, size_t size)
{
    size_t at = offset % LOG_RING_SIZE;
    size_t first = MIN(size, LOG_RING_SIZE - at);

    memcpy(bytes, ring + at, first);
    memcpy((char *)bytes + first, ring, size - first);
}

/* Returns the header of the line that it passes. */
static struct header advance(struct log_cursor *cursor)
{
    struct header header;

    copy_out(&header, cursor->offset, sizeof header);
    cursor->offset += sizeof header + header.length;
    cursor->serial++;
    return header;
}

void log_ring_add(const char *level, const char *preface, const char *text)
{
    size_t preface_length = strnlen(preface, LOG_RING_MAX_TEXT - 1);
    size_t text_length = strnlen(text, LOG_RING_MAX_TEXT - 1 - preface_length);
    struct header header = {clock_calendar_ns(), level, preface_length + text_length};

    pthread_mutex_lock(&lock);
    while (end.offset + sizeof header + header.length - oldest.offset > LOG_RING_SIZE)
        advance(&oldest);
    append(&header, sizeof header);
    append(preface, preface_length);
    append(text, text_length);
    end.serial++;
    pthread_mutex_unlock(&lock);
}

struct log_cursor log_ring_end(void)
{
    struct log_cursor cursor;

    pthread_mutex_lock(&lock);
    cursor = end;
    pthread_mutex_unlock(&lock);
    return cursor;
}

bool log_ring_read(struct log_cursor *cursor, struct log_line *line)
{
    bool has_line;

    pthread_mutex_lock(&lock);
    if (cursor->serial < oldest.serial)
        *cursor = oldest;
    has_line = cursor->serial < end.serial;
    if (has_line) {
        struct header header = advance(cursor);

        line->serial = cursor->serial - 1;
        line->time_ns = header.time_ns;
        line->level = header.level;
        copy_out(line->text, cursor->offset - header.length, header.length);
        line->text[header.length] = '\0';
    }
    pthread_mutex_unlock(&lock);
    return has_line;
}
