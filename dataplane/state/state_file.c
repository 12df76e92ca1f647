#include "state/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "runtime/memory.h"
#include "state/state_format.h"

#define NAME "state"
#define DRAFT_NAME "state.new"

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
    *file = (struct state_file){memory_format("%s/" NAME, folder), -1, -1};
    *contents = NULL;
    if (!open_folder(file, folder, error))
        return false;
    unlinkat(file->folder, DRAFT_NAME, 0);
    file->fd = openat(file->folder, NAME, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
    return (file->fd < 0 ? errno == ENOENT : read_whole(file, contents)) ||
           ERROR_SET(error, "cannot read %s: %s; mend that, or move it away to start empty", file->path,
                     strerror(errno));
}

static void let_go(struct state_file *file)
{
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

void state_file_close(struct state_file *file)
{
    let_go(file);
    if (file->folder >= 0)
        close(file->folder);
    free(file->path);
}

bool state_file_set_aside(struct state_file *file, char **name, struct error *error)
{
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
    let_go(file);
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

static bool write_block(int fd, const struct writer *records, size_t offset)
{
    uint8_t header[STATE_BLOCK_HEADER_SIZE];

    state_format_write_block_header(header, records->bytes, records->size);
    return write_at(fd, header, sizeof header, offset) &&
           write_at(fd, records->bytes, records->size, offset + sizeof header);
}

static bool vouch_for(int fd, size_t size)
{
    uint8_t header[STATE_HEADER_SIZE];

    state_format_write_header(header, size);
    return write_at(fd, header, sizeof header, 0);
}

static bool describe_failure(const struct state_file *file, struct error *error)
{
    return ERROR_SET(error, "cannot write %s: %s; %s", file->path, strerror(errno),
                     errno == ENOSPC || errno == EDQUOT || errno == EFBIG ? "make room" : "check its disk");
}

/* The header must not reach the disk before the block. If it never does, the block counts all the same. */
bool state_file_append(struct state_file *file, const struct writer *records, struct error *error)
{
    size_t size = file->size + STATE_BLOCK_HEADER_SIZE + records->size;

    if (write_block(file->fd, records, file->size) && fdatasync(file->fd) == 0 && vouch_for(file->fd, size)) {
        file->size = size;
        return true;
    }
    describe_failure(file, error);
    if (ftruncate(file->fd, (off_t)file->size) != 0)
        let_go(file);
    return false;
}

bool state_file_replace(struct state_file *file, const struct writer *records, struct error *error)
{
    size_t size = STATE_HEADER_SIZE + STATE_BLOCK_HEADER_SIZE + records->size;
    int draft = openat(file->folder, DRAFT_NAME, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (draft < 0 || !vouch_for(draft, size) || !write_block(draft, records, STATE_HEADER_SIZE) ||
        fsync(draft) != 0 || renameat(file->folder, DRAFT_NAME, file->folder, NAME) != 0) {
        describe_failure(file, error);
        unlinkat(file->folder, DRAFT_NAME, 0);
        if (draft >= 0)
            close(draft);
        return false;
    }
    let_go(file);
    file->fd = draft;
    file->size = size;
    if (fsync(file->folder) == 0)
        return true;
    describe_failure(file, error);
    let_go(file); /* after a crash the name might be the old file's */
    return false;
}

uint64_t state_file_room(const struct state_file *file)
{
    struct statvfs disk;

    /* Some file systems do not count. Their writes will tell. */
    if (fstatvfs(file->folder, &disk) != 0 || disk.f_blocks == 0)
        return UINT64_MAX;
    return (uint64_t)disk.f_bavail * disk.f_frsize;
}
