#include "root/state_folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/memory.h"

#define FILE_NAME "network.json"
#define DRAFT_NAME FILE_NAME ".new"
#define LOCK_NAME "network.lock" /* the file itself is replaced, so it cannot hold the lock */
#define MAX_FILE_SIZE (1 << 30)

struct state_folder {
    int fd;
    int lock;
    char *path;
};

static bool take_folder(struct state_folder *folder, const char *path, struct error *error)
{
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return ERROR_SET(error, "cannot make %s: %s; make it, or give another folder", path, strerror(errno));
    folder->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder->fd >= 0)
        folder->lock = openat(folder->fd, LOCK_NAME, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (folder->lock < 0)
        return ERROR_SET(error, "cannot use %s: %s; give a folder that knit-root may write to", path,
                         strerror(errno));
    if (flock(folder->lock, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        return ERROR_SET(error, "another knit-root is using %s; give each root a folder of its own", path);
    return ERROR_SET(error, "cannot lock %s: %s; give a folder on a local disk", path, strerror(errno));
}

struct state_folder *state_folder_open(const char *path, struct error *error)
{
    struct state_folder *folder = memory_zeroed(sizeof *folder);

    *folder = (struct state_folder){-1, -1, memory_format("%s/" FILE_NAME, path)};
    if (take_folder(folder, path, error))
        return folder;
    state_folder_close(folder);
    return NULL;
}

void state_folder_close(struct state_folder *folder)
{
    if (folder->lock >= 0)
        close(folder->lock);
    if (folder->fd >= 0)
        close(folder->fd);
    free(folder->path);
    free(folder);
}

const char *state_folder_path(const struct state_folder *folder)
{
    return folder->path;
}

static bool read_all(const struct state_folder *folder, int fd, char **text, size_t *size,
                     struct error *error)
{
    struct stat status;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size > MAX_FILE_SIZE)
        return ERROR_SET(error, "%s is not a root's state file; move it away", folder->path);
    *size = (size_t)status.st_size;
    *text = memory_zeroed(*size + 1);
    if (read(fd, *text, *size) == (ssize_t)*size)
        return true;
    free(*text);
    *text = NULL;
    return ERROR_SET(error, "cannot read all of %s; check the disk", folder->path);
}

bool state_folder_read(const struct state_folder *folder, char **text, size_t *size, struct error *error)
{
    int fd = openat(folder->fd, FILE_NAME, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    bool good;

    *text = NULL;
    if (fd < 0)
        return errno == ENOENT ||
               ERROR_SET(error, "cannot read %s: %s; check its permissions", folder->path, strerror(errno));
    good = read_all(folder, fd, text, size, error);
    close(fd);
    return good;
}

/* Sets errno if it fails. */
static bool write_all(int fd, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        ssize_t n = write(fd, text, left);

        if (n < 0 && errno != EINTR)
            return false;
        text += MAX(n, 0);
        left -= MAX(n, 0);
    }
    return fsync(fd) == 0;
}

bool state_folder_write(const struct state_folder *folder, const char *text, struct error *error)
{
    int fd = openat(folder->fd, DRAFT_NAME, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    bool good = fd >= 0 && write_all(fd, text) &&
                renameat(folder->fd, DRAFT_NAME, folder->fd, FILE_NAME) == 0 && fsync(folder->fd) == 0;

    if (!good) {
        error_format(error, "cannot write %s: %s; make room on its disk, or check the folder", folder->path,
                     strerror(errno));
        unlinkat(folder->fd, DRAFT_NAME, 0);
    }
    if (fd >= 0)
        close(fd);
    return good;
}
