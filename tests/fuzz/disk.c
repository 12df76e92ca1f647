#include "disk.h"

#include "lib/clock.h"
#include "lib/memory.h"
#include "script.h"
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
static struct writer draft;

void disk_start_file(void)
{
    disk.size = 0;
    state_format_write_header(write_zeros(&disk, STATE_HEADER_SIZE), STATE_LATEST_FORMAT, STATE_HEADER_SIZE);
}

void disk_add_block(const uint8_t *records, size_t size)
{
    struct state_block block = {0};

    state_format_extend_block(&block, records, size);
    state_format_write_block_header(write_zeros(&disk, STATE_BLOCK_HEADER_SIZE), block);
    append_bytes(write_zeros(&disk, size), records, size);
}

void disk_vouch(void)
{
    state_format_write_header(disk.bytes, STATE_LATEST_FORMAT, disk.size);
}

void disk_remove_file(void)
{
    free(disk.bytes);
    disk = (struct writer){0};
}

static struct state_file describe_file(void)
{
    return (struct state_file){"state", .fd = ANY_DESCRIPTOR, .size = disk.size};
}

void disk_rewrite(void)
{
    struct state_file file = describe_file();
    struct state_job job = {.urgency = STATE_REWRITE_NOW, .restored_ns = clock_calendar_ns()};

    state_job_run(&job, &file);
    if (!job.outcome.has_rewritten)
        script_fail("the file cannot be rewritten: %s", job.outcome.error.text);
}

WRAP(bool, state_file_open, struct state_file *file, const char *folder, uint8_t **contents,
     struct error *error)
{
    *file = describe_file();
    *contents = disk.bytes ? memcpy(memory_zeroed(disk.size), disk.bytes, disk.size) : NULL;
    return true;
}

WRAP(void, state_file_close, struct state_file *file)
{
    file->fd = -1;
}

WRAP(bool, state_file_set_aside, struct state_file *file, size_t sound_size, char **name, struct error *error)
{
    *name = memory_format("torn");
    file->size = disk.size = sound_size;
    file->is_sealed = true;
    return true;
}

WRAP(bool, state_file_read, const struct state_file *file, size_t offset, uint8_t *bytes, size_t size,
     struct error *error)
{
    REQUIRE(offset + size <= disk.size);
    memcpy(bytes, disk.bytes + offset, size);
    return true;
}

WRAP(bool, state_file_append, struct state_file *file, const struct state_changes *changes,
     struct error *error)
{
    state_changes_write_block_header(changes, write_zeros(&disk, STATE_BLOCK_HEADER_SIZE));
    state_changes_read(changes, 0, write_zeros(&disk, changes->size), changes->size);
    disk_vouch();
    file->size = disk.size;
    return true;
}

WRAP(void, state_file_reserve, struct state_file *file, size_t size)
{
    file->allocated = file->size + size;
}

WRAP(bool, state_file_start_draft, struct state_file *file, size_t size, struct error *error)
{
    write_zeros(&draft, STATE_HEADER_SIZE);
    return true;
}

WRAP(bool, state_file_write_draft, struct state_file *file, const uint8_t *bytes, size_t size,
     struct error *error)
{
    write_bytes(&draft, bytes, size);
    return true;
}

WRAP(bool, state_file_adopt_draft, struct state_file *file, enum state_format format, struct error *error)
{
    disk_remove_file();
    SWAP(disk, draft);
    disk_vouch();
    *file = describe_file();
    return true;
}

WRAP(void, state_file_drop_draft, struct state_file *file)
{
    free(draft.bytes);
    draft = (struct writer){0};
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
    state_job_run(job, writer->file);
    writer->has_outcome = true;
    event_active(writer->done, EV_TIMEOUT, 0);
}

WRAP(bool, state_writer_collect, struct state_writer *writer, bool waits)
{
    bool had_outcome = writer->has_outcome;

    writer->has_outcome = false;
    return had_outcome;
}
