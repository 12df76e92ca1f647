#include "lib/memory_limits.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <knit/util.h>

#define STRICT_OVERCOMMIT 2

static int64_t read_number(const char *root, const char *group, const char *name)
{
    long long limit = MEMORY_UNLIMITED;
    char path[PATH_MAX + 64];
    FILE *file;

    snprintf(path, sizeof path, "%s%s/%s", root, group, name);
    file = fopen(path, "re");
    if (file && fscanf(file, "%lld", &limit) != 1)
        limit = MEMORY_UNLIMITED; /* "max" */
    if (file)
        fclose(file);
    return limit;
}

/* The least of the group's and those above it. */
static int64_t limit_of_group(const char *root, char *group, const char *name)
{
    int64_t least = read_number(root, group, name);

    for (char *slash; (slash = strrchr(group, '/'));) {
        int64_t limit;

        *slash = '\0';
        limit = read_number(root, group, name);
        least = MIN(least, limit);
    }
    return least;
}

static int64_t resident_limit(void)
{
    int64_t least = (int64_t)sysconf(_SC_PHYS_PAGES) * getpagesize();
    FILE *groups = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX];

    while (groups && fgets(line, sizeof line, groups)) {
        char *version_1 = strstr(line, ":memory:");
        int64_t limit = MEMORY_UNLIMITED;

        line[strcspn(line, "\n")] = '\0';
        if (version_1)
            limit = limit_of_group("/sys/fs/cgroup/memory", version_1 + strlen(":memory:"),
                                   "memory.limit_in_bytes");
        else if (strncmp(line, "0::", 3) == 0)
            limit = limit_of_group("/sys/fs/cgroup", line + 3, "memory.max");
        least = MIN(least, limit);
    }
    if (groups)
        fclose(groups);
    return least;
}

static int64_t left_of(int resource, int64_t used)
{
    struct rlimit limit;

    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return MEMORY_UNLIMITED;
    return (int64_t)MIN((uint64_t)limit.rlim_cur, MEMORY_UNLIMITED) - used;
}

/* The kernel keeps some of it for root, and for a user to end a process with
 * (Documentation/admin-guide/sysctl/vm). */
static int64_t left_to_commit(int64_t mapped)
{
    int64_t for_root;
    int64_t for_user;
    long long limit = MEMORY_UNLIMITED / 1024;
    long long committed = 0;
    char line[128];
    FILE *file;

    if (read_number("/proc/sys", "/vm", "overcommit_memory") != STRICT_OVERCOMMIT ||
        !(file = fopen("/proc/meminfo", "re")))
        return MEMORY_UNLIMITED;
    while (fgets(line, sizeof line, file)) {
        if (sscanf(line, "CommitLimit: %lld", &limit) != 1)
            sscanf(line, "Committed_AS: %lld", &committed);
    }
    fclose(file);
    for_root = read_number("/proc/sys", "/vm", "admin_reserve_kbytes");
    for_user = read_number("/proc/sys", "/vm", "user_reserve_kbytes");
    return (limit - committed - (for_root == MEMORY_UNLIMITED ? 0 : for_root) -
            MIN(for_user, mapped / 32 / 1024)) *
           1024;
}

struct memory_limits memory_limits_measure(void)
{
    FILE *file = fopen("/proc/self/statm", "re");
    int64_t page = getpagesize();
    long long mapped = 0;
    long long resident = 0;
    long long data = 0;
    int64_t data_left;
    int64_t commit_left;

    if (file && fscanf(file, "%lld %lld %*d %*d %*d %lld", &mapped, &resident, &data) != 3)
        mapped = resident = 0;
    if (file)
        fclose(file);
    data_left = left_of(RLIMIT_DATA, data * page);
    commit_left = left_to_commit(mapped * page);
    return (struct memory_limits){resident * page, resident_limit() - resident * page,
                                  MIN(data_left, commit_left), left_of(RLIMIT_AS, mapped * page)};
}
