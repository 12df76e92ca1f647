#include "node/default_id.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <ifaddrs.h>
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <knit/bytes.h>

#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/text.h"

#define USUAL_FOLDER "/var/lib/knit"
#define MAX_ADDRESSES 256
#define MAX_FILES 256 /* of one program; beyond them the oldest that is not in use goes */
#define LINE_SIZE sizeof(struct mac_text)

enum likeness {
    OTHER_MACHINE,
    SAME_MACHINE,
    SAME_FIRST_INTERFACE,
};

struct search {
    char *prefix;                         /* of the files' paths, which end with an ID */
    struct mac_text lines[MAX_ADDRESSES]; /* the first interface's address, and then the machine's others */
    unsigned n_lines;
};

static void list_addresses(struct search *search, uint64_t first_mac)
{
    struct ifaddrs *list = NULL;

    if (first_mac)
        search->lines[search->n_lines++] = mac_to_text(first_mac);
    getifaddrs(&list);
    for (const struct ifaddrs *item = list; item && search->n_lines < MAX_ADDRESSES; item = item->ifa_next) {
        const struct sockaddr_ll *link = (const void *)item->ifa_addr;
        uint64_t mac = link && link->sll_family == AF_PACKET && link->sll_halen == ETH_ALEN
                           ? load_be(link->sll_addr, ETH_ALEN)
                           : 0;

        if (mac && mac != first_mac)
            search->lines[search->n_lines++] = mac_to_text(mac);
    }
    freeifaddrs(list);
}

/* -1, with errno set, if it cannot be opened or another node has it. */
static int open_locked(const char *path, int flags)
{
    int fd = open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | flags, 0644);

    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) != 0) {
        close(fd);
        errno = EWOULDBLOCK;
        return -1;
    }
    return fd;
}

static enum likeness compare(const struct search *search, const char *path)
{
    struct error ignored;
    char *text = text_read_file(path, 4 * MAX_ADDRESSES * LINE_SIZE, &ignored);
    enum likeness likeness = OTHER_MACHINE;

    for (unsigned i = 0; text && !likeness && i < search->n_lines; i++) {
        const char *found = strstr(text, search->lines[i].text);

        if (found)
            likeness = i == 0 && found == text ? SAME_FIRST_INTERFACE : SAME_MACHINE;
    }
    free(text);
    return likeness;
}

/* The locked file of the likeliest earlier life, or -1. */
static int find_earlier(const struct search *search, const glob_t *files, uint64_t *id)
{
    for (enum likeness wanted = SAME_FIRST_INTERFACE; wanted > OTHER_MACHINE; wanted--) {
        for (size_t i = 0; i < files->gl_pathc; i++) {
            const char *path = files->gl_pathv[i];
            struct error ignored;
            uint64_t found;
            int fd;

            if (mac_from_text(path + strlen(search->prefix), &found, &ignored) &&
                compare(search, path) == wanted && (fd = open_locked(path, 0)) >= 0) {
                *id = found;
                return fd;
            }
        }
    }
    return -1;
}

static void remove_oldest(const glob_t *files)
{
    const char *oldest = NULL;
    time_t oldest_time = 0;

    for (size_t i = 0; i < files->gl_pathc; i++) {
        int fd = open_locked(files->gl_pathv[i], 0);
        struct stat status;

        if (fd >= 0 && fstat(fd, &status) == 0 && (!oldest || status.st_mtime < oldest_time)) {
            oldest = files->gl_pathv[i];
            oldest_time = status.st_mtime;
        }
        if (fd >= 0)
            close(fd);
    }
    if (oldest)
        unlink(oldest);
}

static int create(const struct search *search, uint64_t id)
{
    char *path = memory_format("%s%s", search->prefix, mac_to_text(id).text);
    int fd = open_locked(path, O_CREAT);

    free(path);
    return fd;
}

/* Over the old lines, so that a failure leaves addresses of this machine in any case. */
static bool store(struct search *search, int fd)
{
    ssize_t size = (ssize_t)(search->n_lines * LINE_SIZE);

    for (unsigned i = 0; i < search->n_lines; i++)
        search->lines[i].text[LINE_SIZE - 1] = '\n';
    return pwrite(fd, search->lines, size, 0) == size && ftruncate(fd, size) == 0;
}

uint64_t default_id_choose(const char *program, uint64_t first_mac)
{
    const char *folder = getenv("STATE_DIRECTORY") ? getenv("STATE_DIRECTORY") : USUAL_FOLDER;
    struct search search = {memory_format("%s/id-%s-", folder, program)};
    char *pattern = memory_format("%s*", search.prefix);
    uint64_t id = first_mac ? first_mac : mac_random();
    glob_t files = {0};
    int fd;

    list_addresses(&search, first_mac);
    glob(pattern, 0, NULL, &files);
    fd = find_earlier(&search, &files, &id);
    if (fd < 0 && search.n_lines > 0) {
        if (files.gl_pathc >= MAX_FILES)
            remove_oldest(&files);
        mkdir(folder, 0700);
        /* Another node on this machine has kept the address as its ID. */
        if ((fd = create(&search, id)) < 0 && errno == EWOULDBLOCK)
            fd = create(&search, id = mac_random());
    }
    if (search.n_lines > 0 && (fd < 0 || !store(&search, fd)))
        LOG_INFO(
            "cannot keep the node's ID in %s: %s; it will change with the interfaces unless you give --id",
            folder, strerror(errno));
    globfree(&files);
    free(pattern);
    free(search.prefix);
    return id;
}
