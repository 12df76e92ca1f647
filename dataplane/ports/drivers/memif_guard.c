#include "ports/drivers/memif_guard.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <rte_interrupts.h>
#include <rte_kvargs.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "ports/drivers/interrupt_thread.h"

#define DEFAULT_SOCKET "/run/memif.sock"
#define MAX_NAME_LENGTH (sizeof(struct sockaddr_un){0}.sun_path - 1) /* the driver cuts a longer one */

static atomic_uint n_devices;

/* The caller frees it. NULL if the device is no memif. */
static char *socket_name_of(uint16_t id)
{
    const struct rte_devargs *devargs;
    struct rte_eth_dev_info info;
    struct rte_kvargs *options;
    const char *given;
    char *name;

    if (rte_eth_dev_info_get(id, &info) != 0 || strcmp(info.driver_name, "net_memif") != 0)
        return NULL;
    devargs = rte_dev_devargs(info.device);
    options = devargs && devargs->args ? rte_kvargs_parse(devargs->args, NULL) : NULL;
    given = options ? rte_kvargs_get(options, "socket") : NULL;
    name = memory_format("%s", given ? given : DEFAULT_SOCKET);
    rte_kvargs_free(options);
    return name;
}

static bool is_in_use(const char *name)
{
    bool found = false;
    uint16_t id;

    RTE_ETH_FOREACH_DEV(id)
    {
        char *other = socket_name_of(id);

        found |= other && strcmp(other, name) == 0;
        free(other);
    }
    return found;
}

static int socket_option(int fd, int option)
{
    int value = 0;

    getsockopt(fd, SOL_SOCKET, option, &value, &(socklen_t){sizeof value});
    return value;
}

static bool listens_at(int fd, const char *name)
{
    struct sockaddr_un address = {0};

    return socket_option(fd, SO_TYPE) == SOCK_SEQPACKET && socket_option(fd, SO_ACCEPTCONN) &&
           getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0 &&
           strncmp(address.sun_path + !address.sun_path[0], name, MAX_NAME_LENGTH) == 0;
}

/* The driver frees its listener but leaves the socket open and watched. Closing that would make the interrupt
 * thread panic, so its number goes to a descriptor that is never ready. */
static void retire_listener(const char *name)
{
    DIR *descriptors = opendir("/proc/self/fd");
    int silent = eventfd(0, EFD_CLOEXEC);

    for (struct dirent *entry; descriptors && silent >= 0 && (entry = readdir(descriptors));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);

        if (listens_at(fd, name))
            dup3(silent, fd, O_CLOEXEC);
    }
    if (silent >= 0)
        close(silent);
    if (descriptors)
        closedir(descriptors);
}

bool memif_guard_add(uint16_t id)
{
    char *name = socket_name_of(id);
    bool is_memif = name != NULL;

    free(name);
    n_devices += is_memif;
    return is_memif;
}

void memif_guard_close(uint16_t id)
{
    char *name = memory_checked(socket_name_of(id));

    interrupt_thread_pause(); /* or a peer that leaves at this moment has the same memory freed twice */
    rte_eth_dev_stop(id);
    rte_eth_dev_close(id);
    if (!is_in_use(name))
        retire_listener(name);
    n_devices--;
    interrupt_thread_resume();
    free(name);
}

/* Stands in front of DPDK's function of this name. The driver raises no event, but calls it after it has
 * begun to refuse new bursts and before it frees anything. */
int rte_intr_callback_unregister_pending(const struct rte_intr_handle *intr_handle,
                                         rte_intr_callback_fn cb_fn, void *cb_arg,
                                         rte_intr_unregister_callback_fn ucb_fn)
{
    __typeof__(rte_intr_callback_unregister_pending) *original = memory_checked(dlsym(RTLD_NEXT, __func__));

    if (n_devices > 0)
        rcu_synchronize();
    return original(intr_handle, cb_fn, cb_arg, ucb_fn);
}
