#include <string.h>

#include <knit/dpdk_budget.h>

#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/machine.h"
#include "lib/memory.h"

#define ALL_NODES (-1)
#define NODES "/sys/devices/system/node"
#define TRANSPARENT "/sys/kernel/mm/transparent_hugepage/enabled"
#define HEADROOM (128 * MIB) /* for ports that are added later, and the drivers' own needs */

struct pool {
    char folder[64];
    size_t total;
    size_t free;
    size_t page_kib; /* of the smallest kind, which is the easiest to get while running; 0 if there is none */
    size_t n_pages;  /* of that kind */
};

static size_t read_count(const struct pool *pool, size_t page_kib, const char *name)
{
    long long count = machine_number("%s/hugepages-%zukB/%s_hugepages", pool->folder, page_kib, name);

    return MAX(count, 0);
}

static struct pool read_pool(int node)
{
    struct pool pool = {.folder = "/sys/kernel/mm/hugepages"};
    struct text_list sizes;

    if (node != ALL_NODES)
        snprintf(pool.folder, sizeof pool.folder, NODES "/node%d/hugepages", node);
    sizes = machine_list("hugepages-", "%s", pool.folder);
    for (unsigned i = 0; i < sizes.count; i++) {
        size_t kib = strtoul(sizes.items[i], NULL, 10);
        size_t n_pages = read_count(&pool, kib, "nr");
        size_t n_free = read_count(&pool, kib, "free");
        size_t n_promised = read_count(&pool, kib, "resv");

        pool.total += n_pages * kib * 1024;
        pool.free += (n_free - MIN(n_free, n_promised)) * kib * 1024;
        if (!pool.page_kib && kib >= 2048) { /* DPDK cannot use ARM's 64 KiB */
            pool.page_kib = kib;
            pool.n_pages = n_pages;
        }
    }
    text_list_clear(&sizes);
    return pool;
}

static bool needs_mount(const struct intent *intent)
{
    return intent_eal_option(intent, "--huge-") || intent_eal_option(intent, "--legacy-mem") ||
           intent_eal_option(intent, "--file-prefix");
}

/* Why the switch cannot do without hugepages, or NULL if it can. */
static const char *find_necessity(const struct intent *intent)
{
    for (unsigned i = 0; i < intent->n_nics; i++) {
        if (intent->nics[i].is_network && nic_needs_physical_addresses(&intent->nics[i]))
            return "a NIC cannot work without them unless it is on vfio-pci behind an IOMMU";
    }
    if (intent_eal_option(intent, "--socket-mem") || intent_eal_option(intent, "--in-memory") ||
        intent_eal_option(intent, "--huge-") || intent_eal_option(intent, "--legacy-mem"))
        return "the options for DPDK demand them";
    return NULL;
}

/* Returns whether there are enough. */
static bool check_pool(int node, size_t needed, const char *necessity, struct report *report)
{
    enum verdict verdict = necessity ? VERDICT_FAULT : VERDICT_ADVICE;
    struct pool pool = read_pool(node);
    char place[32] = "";

    if (node != ALL_NODES)
        snprintf(place, sizeof place, " on NUMA node %d", node);
    if (pool.free >= needed) {
        report_add(report, VERDICT_OK, "%zu MiB are free%s, and the switch needs %zu", pool.free / MIB, place,
                   howmany(needed, MIB));
    } else if (!pool.page_kib) {
        report_add(report, verdict, "the kernel offers none%s; %s", place,
                   necessity ? necessity : "the switch is slower without them");
    } else {
        report_add(report, verdict, "%zu of %zu MiB are free%s, and the switch needs %zu; %s",
                   pool.free / MIB, pool.total / MIB, place, howmany(needed, MIB),
                   necessity ? necessity : "it is slower without them");
        report_command(report, "echo %zu > %s/hugepages-%zukB/nr_hugepages",
                       pool.n_pages +
                           howmany(roundup(needed + HEADROOM, HEADROOM) - pool.free, pool.page_kib * 1024),
                       pool.folder, pool.page_kib);
    }
    return pool.free >= needed;
}

/* That node's part of a list such as --socket-mem takes. */
static size_t bytes_for_node(const char *list, int node)
{
    for (; list && node > 0; node--) {
        list = strchr(list, ',');
        list = list ? list + 1 : NULL;
    }
    return list ? strtoul(list, NULL, 10) * MIB : 0;
}

static bool has_nic_on(const struct intent *intent, int node)
{
    for (unsigned i = 0; i < intent->n_nics; i++) {
        if (intent->nics[i].node == node)
            return true;
    }
    return false;
}

static void check_pools(const struct intent *intent, const char *necessity, struct report *report)
{
    const char *by_node = intent_eal_option(intent, "--socket-mem");
    struct text_list nodes = machine_list("node", NODES);
    size_t needed = intent_memory(intent);
    size_t demanded = bytes_for_node(by_node, 0);
    bool is_content = true;

    for (unsigned i = 0; nodes.count > 1 && i < nodes.count; i++) {
        int node = (int)strtol(nodes.items[i], NULL, 10);
        size_t here = MAX(bytes_for_node(by_node, node), has_nic_on(intent, node) ? needed : 0);

        if (here)
            is_content &= check_pool(node, here, necessity, report);
    }
    /* Setting the total would undo what was just said for a node. */
    if (is_content)
        check_pool(ALL_NODES, MAX(needed, demanded), necessity, report);
    text_list_clear(&nodes);
}

void check_hugepages(const struct intent *intent, struct report *report)
{
    const char *necessity = find_necessity(intent);
    bool wants_speed = intent->is_survey || intent->n_nics > 0 || CPU_COUNT(&intent->cores) > 0;

    if (intent_eal_option(intent, "--no-huge") && necessity)
        report_add(report, VERDICT_FAULT, "%s; take --no-huge out of the configuration", necessity);
    else if (intent_eal_option(intent, "--no-huge"))
        report_add(report, VERDICT_OK, "--no-huge leaves them alone");
    else if (necessity || wants_speed)
        check_pools(intent, necessity, report);
    else
        report_add(report, VERDICT_OK, "a switch without NICs or polling cores needs none");
    if (necessity && needs_mount(intent) && !machine_text_has(" hugetlbfs ", "/proc/mounts")) {
        report_add(report, VERDICT_FAULT, "the options for DPDK need hugetlbfs, which is not mounted");
        report_command(report, "mkdir -p /dev/hugepages");
        report_command(report, "mount -t hugetlbfs nodev /dev/hugepages");
    }
    if (wants_speed && machine_text_has("[never]", TRANSPARENT)) {
        report_add(report, VERDICT_ADVICE,
                   "transparent hugepages are off, which slows lookups in large tables");
        report_command(report, "echo madvise > " TRANSPARENT);
    }
}
