#include "offload/xdp/xdp_program.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

#include "lib/clock.h"
#include "lib/libbpf_log.h"
#include "offload_image.h"

#define CHAINS_PER_RULE 2

/* After this long the run has lost its CPU. */
#define SPIN_NS 20000

static struct bpf_map *find_map(const struct xdp_program *program, const char *name)
{
    return bpf_object__find_map_by_name(program->object, name);
}

static size_t size_of(const struct bpf_map *map)
{
    return bpf_map__max_entries(map) * roundup((size_t)bpf_map__value_size(map), sizeof(uint64_t));
}

static void *map_array(const struct xdp_program *program, const char *name)
{
    const struct bpf_map *map = find_map(program, name);
    void *start = mmap(NULL, size_of(map), PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

    return start == MAP_FAILED ? NULL : start;
}

static void unmap_array(const struct xdp_program *program, const char *name, void *start)
{
    if (start)
        munmap(start, size_of(find_map(program, name)));
}

static bool load(struct xdp_program *program, uint32_t n_rules)
{
    const uint32_t counters_per_cpu =
        roundup(XDP_COUNTER_OF_RULE(n_rules + 1), CACHE_LINE / sizeof(struct xdp_counter));
    const unsigned chain_bits = 32 - __builtin_clz(CHAINS_PER_RULE * (n_rules - 1) | 1);
    const int n_cpus = libbpf_num_possible_cpus();
    LIBBPF_OPTS(bpf_object_open_opts, options, .object_name = "knit");

    if (n_cpus < 0 ||
        !(program->object = bpf_object__open_mem(offload_image, sizeof offload_image, &options)))
        return false;
    program->n_cpus = n_cpus;
    bpf_map__set_max_entries(find_map(program, "chains"), 1U << chain_bits);
    bpf_map__set_max_entries(find_map(program, "rules"), n_rules + 1);
    bpf_map__set_max_entries(find_map(program, "counters"), n_cpus * counters_per_cpu);
    if (bpf_object__load(program->object) != 0 || !(program->whole = map_array(program, "whole")) ||
        !(program->groups = map_array(program, "groups")) ||
        !(program->chains = map_array(program, "chains")) ||
        !(program->rules = map_array(program, "rules")) ||
        !(program->counters = map_array(program, "counters")))
        return false;
    program->descriptor = bpf_program__fd(bpf_object__find_program_by_name(program->object, "knit_offload"));
    program->interfaces = bpf_map__fd(find_map(program, "interfaces"));
    program->whole->counters_per_cpu = counters_per_cpu;
    program->whole->hash_shift = 64 - chain_bits;
    arc4random_buf(program->whole->seeds, sizeof program->whole->seeds);
    for (size_t i = 0; i < ARRAY_SIZE(program->whole->seeds); i++)
        program->whole->seeds[i] |= 1;
    return true;
}

bool xdp_program_load(struct xdp_program *program, uint32_t n_rules, struct error *error)
{
    const char *remedy = "it needs Linux 5.18 or later";

    libbpf_log_start();
    if (load(program, n_rules)) {
        malloc_trim(0); /* what loading took */
        return true;
    }
    if (errno == EPERM || errno == EACCES)
        remedy = "run as root, or grant CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN";
    else if (errno == ENOMEM)
        remedy = "lower --offload-limit";
    return ERROR_SET(error, "cannot load eBPF: %s; %s", strerror(errno), remedy);
}

void xdp_program_unload(struct xdp_program *program)
{
    unmap_array(program, "whole", program->whole);
    unmap_array(program, "groups", program->groups);
    unmap_array(program, "chains", program->chains);
    unmap_array(program, "rules", program->rules);
    unmap_array(program, "counters", program->counters);
    bpf_object__close(program->object);
}

static struct xdp_counter *counter_on(const struct xdp_program *program, unsigned cpu, uint32_t counter)
{
    return &program->counters[(size_t)cpu * program->whole->counters_per_cpu + counter];
}

static uint64_t observe(const __u64 *count)
{
    return __atomic_load_n(count, __ATOMIC_ACQUIRE);
}

void xdp_program_synchronize(const struct xdp_program *program)
{
    static _Atomic unsigned fence; /* ThreadSanitizer does not know the plain kind */

    fence++;
    for (unsigned cpu = 0; cpu < program->n_cpus; cpu++) {
        const __u64 *runs = &counter_on(program, cpu, XDP_COUNTER_OF_RUNS)->packets;
        const uint64_t seen = __atomic_load_n(runs, __ATOMIC_SEQ_CST);
        const uint64_t spin_until = seen % 2 ? clock_now_ns() + SPIN_NS : 0;

        while (seen % 2 && observe(runs) == seen) {
            if (clock_now_ns() > spin_until)
                nanosleep(&(struct timespec){.tv_nsec = SPIN_NS}, NULL);
        }
    }
}

struct total xdp_program_count(const struct xdp_program *program, uint32_t counter)
{
    struct total total = {0};

    for (unsigned cpu = 0; cpu < program->n_cpus; cpu++) {
        total.packets += observe(&counter_on(program, cpu, counter)->packets);
        total.bytes += observe(&counter_on(program, cpu, counter)->bytes);
    }
    return total;
}

void xdp_program_clear(const struct xdp_program *program, uint32_t counter)
{
    for (unsigned cpu = 0; cpu < program->n_cpus; cpu++)
        *counter_on(program, cpu, counter) = (struct xdp_counter){0};
}
