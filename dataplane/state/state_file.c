#include "state/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "lib/memory.h"
#include "state/state_format.h"

#define NAME "state"
#define DRAFT_NAME "state.new"
#define LEAST_ALLOCATION 1024             /* file systems allocate in multiples of this */
#define DRAFT_SYNC_SIZE ((size_t)2 << 20) /* so that no one sync keeps the next append waiting for long */

static void sync_parent(int folder)
{
    int parent = openat(folder, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (parent >= 0) {
        fsync(parent);
        close(parent);
    }
}

static bool open_folder(struct state_file *file, const char *folder, struct error *error)
{
    bool is_new = mkdir(folder, 0700) == 0;
    struct stat status;

    if (is_new || errno == EEXIST)
        file->folder = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (file->folder < 0 || fstat(file->folder, &status) != 0)
        return ERROR_SET(error, "cannot use %s: %s; %s", folder, strerror(errno),
                         errno == ENOENT ? "create the directory above it first"
                                         : "choose another directory");
    if (status.st_mode & S_IWOTH)
        return ERROR_SET(error, "anyone may write to %s; choose another directory, or run chmod o-w on it",
                         folder);
    if (flock(file->folder, LOCK_EX | LOCK_NB) != 0)
        return ERROR_SET(error, "cannot lock %s: %s; give each switch a directory of its own", folder,
                         errno == EWOULDBLOCK ? "another switch uses it" : strerror(errno));
    if (is_new)
        sync_parent(file->folder);
    return true;
}

static bool read_whole(struct state_file *file, uint8_t **contents)
{
    struct stat status;
    ssize_t got = 1;

    if (fstat(file->fd, &status) != 0)
        return false;
    if (!S_ISREG(status.st_mode)) {
        errno = EINVAL;
        return false;
    }
    if (status.st_mode & (S_IRWXG | S_IRWXO))
        fchmod(file->fd, 0600);
    *contents = malloc(status.st_size + 1);
    while (*contents && got > 0 && file->size < (size_t)status.st_size) {
        got = read(file->fd, *contents + file->size, status.st_size - file->size);
        file->size += MAX(got, 0);
    }
    return *contents && got >= 0;
}

bool state_file_open(struct state_file *file, const char *folder, uint8_t **contents, struct error *error)
{
    *file = (struct state_file){memory_format("%s/" NAME, folder), .folder = -1, .fd = -1, .draft = -1};
    *contents = NULL;
    if (!open_folder(file, folder, error))
        return false;
    unlinkat(file->folder, DRAFT_NAME, 0);
    file->fd = openat(file->folder, NAME, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    return (file->fd < 0 ? errno == ENOENT : read_whole(file, contents)) ||
           ERROR_SET(error, "cannot read %s: %s; mend that, or move it away to start empty", file->path,
                     strerror(errno));
}

void state_file_close(struct state_file *file)
{
    state_file_drop_draft(file);
    if (file->fd >= 0)
        close(file->fd);
    if (file->folder >= 0)
        close(file->folder);
    free(file->path);
}

/* Truncating a file frees what is allocated beyond its end, even if its size stays the same. */
static void release_reserve(struct state_file *file)
{
    struct stat status;

    if (fstat(file->fd, &status) == 0 && ftruncate(file->fd, status.st_size) == 0)
        file->allocated = 0;
}

static bool allocate(int fd, size_t start, size_t end)
{
    return TEMP_FAILURE_RETRY(fallocate(fd, FALLOC_FL_KEEP_SIZE, (off_t)start, (off_t)(end - start))) == 0;
}

/* Up to where the file has room of its own, from an earlier run or from an allocation that got only part. */
static size_t measure_allocated(const struct state_file *file)
{
    struct stat status;

    return fstat(file->fd, &status) == 0 ? MAX(status.st_blocks * S_BLKSIZE - status.st_blksize, 0) : 0;
}

void state_file_reserve(struct state_file *file, size_t size)
{
    size_t start = MAX(file->size, file->allocated);
    size_t end = MAX(file->size + size, file->allocated ? 0 : measure_allocated(file));

    if (file->is_sealed || end <= start)
        return;
    if (howmany(end, LEAST_ALLOCATION) == howmany(file->allocated, LEAST_ALLOCATION) ||
        allocate(file->fd, start, end))
        file->allocated = end;
    else
        file->allocated = MAX(file->allocated, measure_allocated(file));
}

bool state_file_set_aside(struct state_file *file, size_t sound_size, char **name, struct error *error)
{
    *name = NULL;
    if (state_file_room(file) < file->size && ftruncate(file->fd, (off_t)sound_size) == 0) {
        file->size = sound_size;
        return true;
    }
    for (unsigned serial = 1;; serial++) {
        *name = memory_format(NAME ".torn.%u", serial);
        if (linkat(file->folder, NAME, file->folder, *name, 0) == 0)
            break;
        if (errno != EEXIST)
            return ERROR_SET(error,
                             "cannot keep the torn %s as %s: %s; make room, or move it away to start empty",
                             file->path, *name, strerror(errno));
        free(*name);
    }
    release_reserve(file);
    file->size = sound_size;
    file->is_sealed = true;
    return true;
}

bool state_file_read(const struct state_file *file, size_t offset, uint8_t *bytes, size_t size,
                     struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = TEMP_FAILURE_RETRY(pread(file->fd, bytes + done, size - done, (off_t)(offset + done)));

        if (got <= 0)
            return ERROR_SET(error, "cannot read %s: %s; check its disk", file->path,
                             got < 0 ? strerror(errno) : "it has been cut short");
        done += got;
    }
    return true;
}

static bool write_at(int fd, const uint8_t *bytes, size_t size, size_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = TEMP_FAILURE_RETRY(pwrite(fd, bytes + done, size - done, (off_t)(offset + done)));

        if (written < 0)
            return false;
        done += written;
    }
    return true;
}

static bool write_block(int fd, const struct state_changes *changes, size_t offset)
{
    uint8_t header[STATE_BLOCK_HEADER_SIZE];
    bool good;

    state_changes_write_block_header(changes, header);
    good = write_at(fd, header, sizeof header, offset);
    offset += sizeof header;
    for (const struct state_chunk *chunk = changes->first; good && chunk; chunk = chunk->next) {
        good = write_at(fd, chunk->records.bytes, chunk->records.size, offset);
        offset += chunk->records.size;
    }
    return good;
}

static bool vouch_for(int fd, enum state_format format, size_t size)
{
    uint8_t header[STATE_HEADER_SIZE];

    state_format_write_header(header, format, size);
    return write_at(fd, header, sizeof header, 0);
}

static bool is_out_of_room(void)
{
    return errno == ENOSPC || errno == EDQUOT;
}

static bool describe_failure(const struct state_file *file, struct error *error)
{
    return ERROR_SET(error, "cannot write %s: %s; %s", file->path, strerror(errno),
                     is_out_of_room() || errno == EFBIG ? "make room" : "check its disk");
}

/* The new format is on the disk before any record of it, so that an earlier release refuses the file for what
 * it is. That needs no room, and the records that are there stay as they are. */
static bool raise_format(struct state_file *file, enum state_format format)
{
    if (format > file->format && (!vouch_for(file->fd, format, file->size) || fdatasync(file->fd) != 0))
        return false;
    file->format = MAX(file->format, format);
    return true;
}

/* The header must not reach the disk before the block. If it never does, the block counts all the same. */
bool state_file_append(struct state_file *file, const struct state_changes *changes, struct error *error)
{
    size_t size = file->size + STATE_BLOCK_HEADER_SIZE + changes->size;

    if (raise_format(file, changes->format) && write_block(file->fd, changes, file->size) &&
        fdatasync(file->fd) == 0 && vouch_for(file->fd, file->format, size)) {
        file->size = size;
        return true;
    }
    describe_failure(file, error);
    file->is_sealed = ftruncate(file->fd, (off_t)file->size) != 0;
    file->allocated = 0;
    return false;
}

/* A file system that cannot allocate ahead passes. Its writes will tell. */
static bool allocate_draft(struct state_file *file, size_t size)
{
    uint64_t room = state_file_room(file);

    if (size > room && size - room > state_file_reserved(file)) {
        errno = ENOSPC;
        return false;
    }
    if (allocate(file->draft, 0, size) || !is_out_of_room())
        return true;
    if (state_file_reserved(file) == 0)
        return false;
    release_reserve(file);
    file->has_lent_reserve = true;
    return allocate(file->draft, 0, size);
}

bool state_file_start_draft(struct state_file *file, size_t size, struct error *error)
{
    file->draft = openat(file->folder, DRAFT_NAME, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    file->draft_size = STATE_HEADER_SIZE;
    return (file->draft >= 0 && allocate_draft(file, STATE_HEADER_SIZE + size)) ||
           describe_failure(file, error);
}

bool state_file_write_draft(struct state_file *file, const uint8_t *bytes, size_t size, struct error *error)
{
    size_t start = file->draft_size;

    file->draft_size += size;
    return (write_at(file->draft, bytes, size, start) &&
            (start / DRAFT_SYNC_SIZE == file->draft_size / DRAFT_SYNC_SIZE || fdatasync(file->draft) == 0)) ||
           describe_failure(file, error);
}

bool state_file_adopt_draft(struct state_file *file, enum state_format format, struct error *error)
{
    int old = file->fd;

    if (!vouch_for(file->draft, format, file->draft_size) || fsync(file->draft) != 0 ||
        renameat(file->folder, DRAFT_NAME, file->folder, NAME) != 0)
        return describe_failure(file, error);
    file->fd = file->draft;
    file->format = format;
    file->size = file->draft_size;
    file->allocated = 0;
    file->draft = -1;
    file->has_lent_reserve = false;
    file->is_sealed = fsync(file->folder) != 0; /* after a crash the name might be the old file's */
    if (file->is_sealed)
        describe_failure(file, error);
    if (old >= 0)
        close(old);
    return !file->is_sealed;
}

void state_file_drop_draft(struct state_file *file)
{
    if (file->draft >= 0) {
        unlinkat(file->folder, DRAFT_NAME, 0);
        close(file->draft);
    }
    file->draft = -1;
    file->has_lent_reserve = false;
}

uint64_t state_file_room(const struct state_file *file)
{
    struct statvfs disk;

    /* Some file systems do not count. Their writes will tell. */
    if (fstatvfs(file->folder, &disk) != 0 || disk.f_blocks == 0)
        return UINT64_MAX;
    return (uint64_t)disk.f_bavail * disk.f_frsize;
}
