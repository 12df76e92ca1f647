#include "disk.h"

#include "runtime/memory.h"
#include "state/state_format.h"
#include "state/state_writer.h"
#include "wrap.h"

#define ANY_DESCRIPTOR 0

struct state_writer {
    struct state_file *file;
    struct event *done;
    void (*on_done)(void *context);
    void *context;
    bool has_outcome;
};

struct writer disk;

void disk_start_file(void)
{
    disk.size = 0;
    state_format_write_header(write_zeros(&disk, STATE_HEADER_SIZE), STATE_HEADER_SIZE);
}

void disk_add_block(const uint8_t *records, size_t size)
{
    state_format_write_block_header(write_zeros(&disk, STATE_BLOCK_HEADER_SIZE), records, size);
    append_bytes(write_zeros(&disk, size), records, size);
}

void disk_vouch(void)
{
    state_format_write_header(disk.bytes, disk.size);
}

void disk_remove_file(void)
{
    free(disk.bytes);
    disk = (struct writer){0};
}

static void append(struct state_file *file, const struct writer *records)
{
    disk_add_block(records->bytes, records->size);
    disk_vouch();
    file->fd = ANY_DESCRIPTOR;
    file->size = disk.size;
}

WRAP(bool, state_file_open, struct state_file *file, const char *folder, uint8_t **contents,
     struct error *error)
{
    *file = (struct state_file){"state", .fd = disk.bytes ? ANY_DESCRIPTOR : -1, .size = disk.size};
    *contents = disk.bytes ? memcpy(memory_zeroed(disk.size), disk.bytes, disk.size) : NULL;
    return true;
}

WRAP(void, state_file_close, struct state_file *file)
{
    file->fd = -1;
}

WRAP(bool, state_file_set_aside, struct state_file *file, char **name, struct error *error)
{
    *name = memory_format("torn");
    file->fd = -1;
    return true;
}

WRAP(bool, state_file_replace, struct state_file *file, const struct writer *records, struct error *error)
{
    disk_start_file();
    append(file, records);
    return true;
}

WRAP(uint64_t, state_file_room, const struct state_file *file)
{
    return UINT64_MAX;
}

static void tell_owner(int fd, short events, void *context)
{
    const struct state_writer *writer = context;

    writer->on_done(writer->context);
}

WRAP(struct state_writer *, state_writer_start, struct event_base *loop, struct state_file *file,
     void (*on_done)(void *context), void *context, struct error *error)
{
    struct state_writer *writer = memory_zeroed(sizeof *writer);

    *writer = (struct state_writer){file, evtimer_new(loop, tell_owner, writer), on_done, context};
    return writer;
}

WRAP(void, state_writer_stop, struct state_writer *writer)
{
    event_free(writer->done);
    free(writer);
}

WRAP(void, state_writer_begin, struct state_writer *writer, struct state_job *job)
{
    job->has_replaced = job->everything.size > 0;
    if (job->has_replaced)
        disk_start_file();
    append(writer->file, job->has_replaced ? &job->everything : &job->changes);
    job->is_stored = writer->has_outcome = true;
    event_active(writer->done, EV_TIMEOUT, 0);
}

WRAP(bool, state_writer_collect, struct state_writer *writer, bool waits)
{
    bool had_outcome = writer->has_outcome;

    writer->has_outcome = false;
    return had_outcome;
}
