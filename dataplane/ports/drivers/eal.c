#include "ports/drivers/eal.h"

#include <fcntl.h>
#include <glob.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf_dyn.h>
#include <rte_vect.h>
#include <unistd.h>

#include <knit/dpdk_budget.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "ports/drivers/interrupt_thread.h"
#include "ports/drivers/mbuf_pools.h"

#define HUGEPAGE_ADDRESSES ((size_t)RTE_MAX_MEM_MB_PER_TYPE << 20) /* the least that DPDK reserves */
#define NO_SUCH_PCI_DEVICE "ffff:ff:1f.7"

static atomic_bool holding_complaints;
static char complaint[256];
static struct text_list eal_arguments; /* DPDK may keep pointers into them */

static ssize_t write_log(void *cookie, const char *text, size_t size)
{
    int length = (int)size;
    bool is_error = rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR;

    while (length > 0 && text[length - 1] == '\n')
        length--;
    if (length == 0)
        return (ssize_t)size;
    if (holding_complaints && is_error && !complaint[0])
        snprintf(complaint, sizeof complaint, "%.*s", length, text);
    if (holding_complaints || rte_log_cur_msg_loglevel() > (int)RTE_LOG_WARNING)
        LOG_DEBUG("DPDK: %.*s", length, text);
    else
        LOG_WARNING("DPDK: %.*s", length, text);
    return (ssize_t)size;
}

void eal_hold_complaints(void)
{
    complaint[0] = '\0';
    holding_complaints = true;
}

const char *eal_complaint(void)
{
    return complaint[0] ? complaint : "it gives no reason";
}

void eal_log_complaints(void)
{
    holding_complaints = false;
}

static size_t read_count(const char *directory, const char *name)
{
    char *path = memory_format("%s/%s", directory, name);
    struct error ignored;
    char *text = text_read_file(path, 32, &ignored);
    size_t count = text ? strtoul(text, NULL, 10) : 0;

    free(text);
    free(path);
    return count;
}

static size_t free_hugepage_bytes(void)
{
    size_t bytes = 0;
    glob_t sizes;

    if (glob("/sys/kernel/mm/hugepages/hugepages-*kB", 0, NULL, &sizes) != 0)
        return 0;
    for (size_t i = 0; i < sizes.gl_pathc; i++) {
        const char *directory = sizes.gl_pathv[i];
        size_t n_free = read_count(directory, "free_hugepages");

        n_free -= MIN(n_free, read_count(directory, "resv_hugepages"));
        bytes += n_free * strtoul(strrchr(directory, '-') + 1, NULL, 10) * 1024;
    }
    globfree(&sizes);
    return bytes;
}

/* Whether the user gave an option that starts with one of these. */
static bool user_gave(const struct eal_settings *settings, const char *const *starts)
{
    for (; *starts; starts++) {
        for (unsigned i = 0; i < settings->options->count; i++) {
            if (text_after(settings->options->items[i], *starts))
                return true;
        }
    }
    return false;
}

#define USER_GAVE(settings, ...) user_gave(settings, (const char *const[]){__VA_ARGS__, NULL})

static void add_argument(const char *argument)
{
    text_list_add(&eal_arguments, argument);
}

/* Since DPDK 25.11 an option may be given only once. */
static void add_flag(const struct eal_settings *settings, const char *flag)
{
    if (!USER_GAVE(settings, flag))
        add_argument(flag);
}

static void add_formatted(char *argument)
{
    add_argument(argument);
    free(argument);
}

static void add_cpu_options(const struct eal_settings *settings, const cpu_set_t *control_cpus)
{
    struct text_builder builder;
    FILE *stream;
    char *list;

    if (USER_GAVE(settings, "-l", "-c", "--lcores"))
        return;
    stream = text_builder_start(&builder);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, control_cpus))
            fprintf(stream, ",%d", cpu);
    }
    list = text_builder_finish(&builder);
    add_formatted(memory_format("--lcores=0@(%s)", list + 1));
    free(list);
}

static bool lacks_addresses_for_hugepages(void)
{
    return memory_budget_spare_addresses() < HUGEPAGE_ADDRESSES;
}

static const char *remedy(const struct eal_settings *settings)
{
    if (lacks_addresses_for_hugepages())
        return "raise the limit on address space (ulimit -v), or check the options after --";
    return settings->options->count ? "check the options after --"
                                    : "add -- --no-huge to run without hugepages";
}

static void add_memory_options(const struct eal_settings *settings, size_t needed)
{
    bool wants_hugepages = USER_GAVE(settings, "--in-memory", "--huge-", "--socket-mem", "--legacy-mem");

    if (!wants_hugepages && (USER_GAVE(settings, "--no-huge") || free_hugepage_bytes() < needed ||
                             lacks_addresses_for_hugepages())) {
        add_flag(settings, "--no-huge");
        add_flag(settings, "--no-shconf");
        /* Only what is touched takes memory. */
        if (!USER_GAVE(settings, "-m"))
            add_formatted(memory_format("-m%zu", needed / MIB + 128));
    } else if (!USER_GAVE(settings, "--huge-", "--legacy-mem", "--file-prefix")) {
        add_flag(settings, "--in-memory");
        add_flag(settings, "--single-file-segments"); /* a vhost-user peer can map only a few files */
    }
}

/* Only the NICs that are ports may be probed, and DPDK must know them now to choose its IOVA mode. */
static bool add_bus_options(const struct eal_settings *settings, struct error *error)
{
    bool has_pci = USER_GAVE(settings, "-a", "--allow", "-b", "--block");

    for (const struct port_spec *spec = settings->ports; spec < settings->ports + settings->n_ports; spec++) {
        char address[32];
        char path[64];

        if (!port_spec_pci_address(spec, address, sizeof address))
            continue;
        snprintf(path, sizeof path, "/sys/bus/pci/devices/%s", address);
        if (access(path, F_OK) != 0)
            return ERROR_SET(error,
                             "port %u: there is no PCI device %s; list them with dpdk-devbind.py --status",
                             spec->number, address);
        if (!USER_GAVE(settings, "-b", "--block"))
            add_formatted(memory_format("--allow=%s", spec->device));
        has_pci = true;
    }
    /* An allow list with nothing real on it probes no NIC now, and lets one be added later. */
    if (!has_pci && !USER_GAVE(settings, "--no-pci"))
        add_argument("--allow=" NO_SUCH_PCI_DEVICE);
    if (!has_pci && !USER_GAVE(settings, "--iova-mode"))
        add_argument("--iova-mode=va");
    return true;
}

/* DPDK prints its usage text when it fails, so that is sent nowhere. */
static bool run_eal_init(bool quietly)
{
    char **argv = memory_zeroed((eal_arguments.count + 1) * sizeof *argv); /* DPDK reorders it */
    int nowhere = quietly ? open("/dev/null", O_WRONLY | O_CLOEXEC) : -1;
    int saved[] = {-1, -1};
    int result;

    memcpy(argv, eal_arguments.items, eal_arguments.count * sizeof *argv);
    for (int i = 0; nowhere >= 0 && i < 2; i++) {
        saved[i] = fcntl(STDOUT_FILENO + i, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        dup2(nowhere, STDOUT_FILENO + i);
    }
    result = rte_eal_init((int)eal_arguments.count, argv);
    fflush(stdout);
    for (int i = 0; i < 2; i++) {
        if (saved[i] >= 0) {
            dup2(saved[i], STDOUT_FILENO + i);
            close(saved[i]);
        }
    }
    if (nowhere >= 0)
        close(nowhere);
    if (result >= 0 && result + 1 < (int)eal_arguments.count)
        snprintf(complaint, sizeof complaint, "'%s' is not an option", argv[result + 1]);
    free(argv);
    return result + 1 == (int)eal_arguments.count;
}

/* DPDK stops at 256 bits, since early AVX-512 CPUs slow down for it. Those with VBMI2 hardly do. The user's
 * --force-max-simd-bitwidth overrides this. */
static void widen_vectors(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512vbmi2"))
        rte_vect_set_max_simd_bitwidth(RTE_VECT_SIMD_512);
#endif
}

static bool init_eal(const struct eal_settings *settings, size_t needed, struct error *error)
{
    FILE *log = memory_checked(fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log}));
    cpu_set_t allowed;
    cpu_set_t control_cpus;

    sched_getaffinity(0, sizeof allowed, &allowed);
    CPU_XOR(&control_cpus, &allowed, settings->polling_cpus);
    CPU_AND(&control_cpus, &control_cpus, &allowed);
    if (CPU_COUNT(&control_cpus) == 0)
        control_cpus = allowed;
    sched_setaffinity(0, sizeof control_cpus, &control_cpus); /* DPDK's own threads inherit it */

    add_argument("knitd");
    add_cpu_options(settings, &control_cpus);
    add_memory_options(settings, needed);
    if (!add_bus_options(settings, error))
        return false;
    if (!USER_GAVE(settings, "--telemetry"))
        add_flag(settings, "--no-telemetry");
    for (unsigned i = 0; i < settings->options->count; i++)
        add_argument(settings->options->items[i]);
    rte_openlog_stream(log);
    if (!run_eal_init(!USER_GAVE(settings, "-h", "--help", "--log-level")))
        return ERROR_SET(error, "DPDK did not start (%s); %s", eal_complaint(), remedy(settings));
    sched_setaffinity(0, sizeof control_cpus, &control_cpus);
    widen_vectors();
    return true;
}

static bool register_flags(struct error *error)
{
    struct rte_mbuf_dynflag gso_frame = {.name = "knit_gso_frame"};
    struct rte_mbuf_dynflag queue = {.name = "knit_queue"};

    return (rte_mbuf_dynflag_register_bitnum(&gso_frame, __builtin_ctzll(GSO_FRAME_FLAG)) >= 0 &&
            rte_mbuf_dynflag_register_bitnum(&queue, __builtin_ctzll(FRAME_QUEUE_FLAG)) >= 0) ||
           ERROR_SET(error, "cannot reserve flags in mbufs: %s; give DPDK more memory",
                     rte_strerror(rte_errno));
}

int eal_numa_node_of_cpu(int cpu)
{
    for (int node = 0; cpu >= 0 && node < RTE_MAX_NUMA_NODES; node++) {
        char path[64];

        snprintf(path, sizeof path, "/sys/devices/system/cpu/cpu%d/node%d", cpu, node);
        if (access(path, F_OK) == 0)
            return node;
    }
    return SOCKET_ID_ANY;
}

static int first_cpu(const cpu_set_t *cpus)
{
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, cpus))
            return cpu;
    }
    return sched_getcpu();
}

struct rte_mempool *eal_start(const struct eal_settings *settings, struct error *error)
{
    unsigned least = (settings->n_threads + 1) * DPDK_MBUFS_PER_WORKER;
    unsigned n_devices = 0;
    unsigned n_nics = 0;
    unsigned n_mbufs = settings->n_mbufs;
    struct rte_mempool *pool = NULL;

    for (const struct port_spec *spec = settings->ports; spec < settings->ports + settings->n_ports; spec++) {
        char address[32];

        n_devices += !port_kind_is_linux(spec->kind);
        n_nics += port_spec_pci_address(spec, address, sizeof address);
    }
    if (!n_mbufs)
        n_mbufs = dpdk_budget_mbufs(settings->n_threads, n_nics, n_devices - n_nics);
    if (n_mbufs < least - 1) {
        error_format(error, "--mbufs: %u are too few for the forwarding threads; give at least %u", n_mbufs,
                     least - 1);
        return NULL;
    }
    eal_hold_complaints();
    if (init_eal(settings, dpdk_budget_bytes(n_mbufs, n_devices), error) && interrupt_thread_prepare(error) &&
        register_flags(error))
        pool = mbuf_pools_start(eal_numa_node_of_cpu(first_cpu(settings->polling_cpus)), n_mbufs,
                                dpdk_budget_mbufs(settings->n_threads, 0, 0), error);
    eal_log_complaints();
    return pool;
}

void eal_stop(void)
{
    eal_hold_complaints();
    /* DPDK 22.11 leaves that thread running while it unmaps the memory that the thread reads. */
    interrupt_thread_pause();
    mbuf_pools_stop();
    rte_eal_cleanup();
    text_list_clear(&eal_arguments);
}
