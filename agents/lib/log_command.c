#include "lib/log_command.h"

#include "lib/clock.h"
#include "lib/log_ring.h"
#include "lib/memory.h"
#include "lib/timer.h"

/* A follower looks for itself, so that the threads which log need not wake it. */
#define POLL_MS 50

struct log_stream {
    struct control_stream stream;
    struct log_cursor cursor;
    uint64_t first; /* serials */
    uint64_t limit;
    bool has_started;
};

static json_t *next_line(struct control_stream *stream, bool *is_finished)
{
    struct log_stream *log = CONTAINER_OF(stream, struct log_stream, stream);
    uint64_t expected = log->cursor.serial;
    struct log_line line;

    while (log_ring_read(&log->cursor, &line) && line.serial < log->limit) {
        json_t *item;

        if (line.serial < log->first)
            continue;
        item = json_pack("{sI ss so}", "time_ms", (json_int_t)(line.time_ns / NS_PER_MS), "level", line.level,
                         "text", control_socket_string(line.text));
        if (log->has_started && line.serial > expected)
            json_object_set_new(item, "lost_before", json_integer((json_int_t)(line.serial - expected)));
        log->has_started = true;
        return item;
    }
    *is_finished = stream->ends_soon;
    if (!*is_finished)
        timer_restart(stream->wake, POLL_MS);
    return NULL;
}

static void destroy(struct control_stream *stream)
{
    free(CONTAINER_OF(stream, struct log_stream, stream));
}

static json_t *run(void *context, struct control_call *call)
{
    json_t *given = json_object_get(call->request, "count");
    json_int_t count = json_integer_value(given);
    bool follows = control_call_flag(call, "follow");
    struct log_cursor end = log_ring_end();
    struct log_stream *log;

    if (given && count <= 0) {
        error_format(&call->error, "the count is not valid; give a number from 1");
        return NULL;
    }
    log = memory_zeroed(sizeof *log);
    log->stream = (struct control_stream){next_line, destroy, .ends_soon = !follows};
    log->limit = follows ? UINT64_MAX : end.serial;
    if (given && follows) {
        log->cursor = end;
        log->has_started = true;
    } else if (given) {
        log->first = end.serial - MIN(end.serial, (uint64_t)count);
    }
    call->stream = &log->stream;
    return json_object();
}

const struct control_command log_command_table[] = {
    {"log", run, 0, 0, .only_reads = true},
    {0},
};
