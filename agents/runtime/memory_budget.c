#include "runtime/memory_budget.h"

#include <malloc.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "runtime/clock.h"
#include "runtime/log.h"
#include "runtime/memory.h"

#define MIB (INT64_C(1) << 20)
#define UNLIMITED (INT64_MAX / 2)
#define LEAST_RESERVE (8 * MIB)
#define MAX_ALLOWANCE (64 * MIB) /* between two looks, since a limit can be lowered */
#define REST_FACTOR 10           /* after a refusal, times what the look took */

static bool is_started;
static int64_t allowance;
static uint64_t next_look_ns;

static int64_t read_limit(const char *root, const char *group, const char *name)
{
    char *path = memory_format("%s%s/%s", root, group, name);
    FILE *file = fopen(path, "re");
    long long limit = UNLIMITED;

    if (file && fscanf(file, "%lld", &limit) != 1)
        limit = UNLIMITED; /* "max" */
    if (file)
        fclose(file);
    free(path);
    return limit;
}

/* The least of the group's and those above it. */
static int64_t limit_of_group(const char *root, char *group, const char *name)
{
    int64_t least = read_limit(root, group, name);

    for (char *slash; (slash = strrchr(group, '/'));) {
        int64_t limit;

        *slash = '\0';
        limit = read_limit(root, group, name);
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
        int64_t limit = UNLIMITED;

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
        return UNLIMITED;
    return (int64_t)MIN((uint64_t)limit.rlim_cur, UNLIMITED) - used;
}

/* A third of what is resident stays in reserve, for rebuilding a table or writing the state. What has been
 * freed counts towards half of that, since it may lie in pieces that are too small. */
static int64_t measure_spare(size_t size)
{
    FILE *file = fopen("/proc/self/statm", "re");
    long long mapped = 0;
    long long resident = 0;
    long long data = 0;
    int64_t spare = UNLIMITED;

    if (file && fscanf(file, "%lld %lld %*d %*d %*d %lld", &mapped, &resident, &data) == 3) {
        const int64_t left[] = {resident_limit() - resident * getpagesize(),
                                left_of(RLIMIT_AS, mapped * getpagesize()),
                                left_of(RLIMIT_DATA, data * getpagesize())};
        int64_t reserve = resident * getpagesize() / 3;

        spare = MIN(left[0], MIN(left[1], left[2])) - reserve - LEAST_RESERVE;
        if (spare < (int64_t)size) {
            int64_t freed = (int64_t)mallinfo2().fordblks;

            spare += MIN(freed, reserve / 2);
        }
    }
    if (file)
        fclose(file);
    return spare;
}

void memory_budget_start(void)
{
    is_started = true;
}

bool memory_budget_admits(size_t size)
{
    uint64_t began_ns;
    int64_t spare;

    if (!is_started)
        return true;
    if ((int64_t)size <= allowance) {
        allowance -= (int64_t)size;
        return true;
    }
    began_ns = clock_now_ns();
    if (began_ns < next_look_ns)
        return false;
    spare = measure_spare(size) - (int64_t)size;
    if (spare >= 0) {
        allowance = MIN(spare / 2, MAX_ALLOWANCE);
        return true;
    }
    allowance = MIN(MAX(spare + (int64_t)size, 0) / 2, MAX_ALLOWANCE);
    next_look_ns = began_ns + REST_FACTOR * (clock_now_ns() - began_ns);
    LOG_WARNING("memory is short, so a request is refused; delete rules, or raise the limit");
    return false;
}
