#include "lib/capabilities.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <semaphore.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"

#define PATIENCE_SECONDS 2
#define OVERRIDES (CAPABILITY(DAC_OVERRIDE) | CAPABILITY(DAC_READ_SEARCH))

struct sets {
    uint64_t effective;
    uint64_t permitted;
};

static _Atomic uint64_t kept;
static sem_t has_dropped;

/* Empty if the thread has ended. */
static struct sets read_sets(pid_t thread)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, thread};
    struct __user_cap_data_struct words[2] = {0};

    syscall(SYS_capget, &header, words);
    return (struct sets){words[0].effective | (uint64_t)words[1].effective << 32,
                         words[0].permitted | (uint64_t)words[1].permitted << 32};
}

/* This empties the inheritable set, and so the ambient one. */
static void write_sets(struct sets sets)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct words[2] = {{(uint32_t)sets.effective, (uint32_t)sets.permitted},
                                              {sets.effective >> 32, sets.permitted >> 32}};

    syscall(SYS_capset, &header, words);
}

static void drop_own(void)
{
    struct sets sets = read_sets(0);

    for (unsigned long number = 0; sets.effective & CAPABILITY(SETPCAP) && number < 64; number++) {
        if (!(kept >> number & 1))
            prctl(PR_CAPBSET_DROP, number, 0UL, 0UL, 0UL);
    }
    prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL);
    write_sets((struct sets){sets.effective & kept, sets.permitted & kept});
}

static void on_signal(int signal)
{
    int saved = errno;

    drop_own();
    sem_post(&has_dropped);
    errno = saved;
}

static bool has_too_many(pid_t thread)
{
    return read_sets(thread).permitted & ~kept;
}

static bool make_drop(pid_t thread)
{
    struct timespec deadline;

    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += PATIENCE_SECONDS;
    tgkill(getpid(), thread, CAPABILITIES_SIGNAL);
    while (has_too_many(thread)) {
        if (sem_clockwait(&has_dropped, CLOCK_MONOTONIC, &deadline) != 0 && errno == ETIMEDOUT)
            return !has_too_many(thread);
    }
    return true;
}

void capabilities_keep_only(uint64_t wanted)
{
    DIR *threads = opendir("/proc/self/task");

    if (!threads)
        LOG_WARNING("only the main thread gives up its capabilities; mount /proc");
    kept = wanted;
    sem_init(&has_dropped, 0, 0);
    sigaction(CAPABILITIES_SIGNAL, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART},
              NULL);
    drop_own();
    for (const struct dirent *entry; threads && (entry = readdir(threads));) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);

        if (thread > 0 && has_too_many(thread) && !make_drop(thread))
            LOG_WARNING("thread %d has not yet given up its capabilities", thread);
    }
    if (threads)
        closedir(threads);
}

/* Before Linux 5.8 there was no CAP_BPF. Without CAP_PERFMON the verifier refuses sums of a frame's address
 * and a header's length. */
uint64_t capabilities_for_bpf(void)
{
    uint64_t narrow = CAPABILITY(BPF) | CAPABILITY(PERFMON);

    return (read_sets(0).permitted & narrow) == narrow ? narrow : narrow | CAPABILITY(SYS_ADMIN);
}

bool capabilities_override_access(const char *path, int mode)
{
    struct sets sets = read_sets(0);
    bool is_denied;

    if (!path)
        return false;
    write_sets((struct sets){sets.effective & ~OVERRIDES, sets.permitted});
    is_denied = faccessat(AT_FDCWD, path, mode, AT_EACCESS) != 0 && errno == EACCES;
    write_sets(sets);
    return is_denied;
}

bool capabilities_override_folder_of(const char *path)
{
    char *copy = path ? memory_format("%s", path) : NULL;
    bool overrides = copy && capabilities_override_access(dirname(copy), W_OK | X_OK);

    free(copy);
    return overrides;
}
