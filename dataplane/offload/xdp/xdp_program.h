/* ebpf/offload.c in the kernel, with its arrays mapped into the switch. */
#pragma once

#include <knit/offload_maps.h>

#include "lib/error.h"
#include "tables/counter.h"

struct xdp_program {
    int descriptor;
    int interfaces; /* the map */
    struct xdp_switch *whole;
    struct xdp_group *groups;
    struct xdp_chain {
        uint32_t first;
        uint32_t padding; /* an array's elements take eight bytes at least */
    } * chains;
    struct xdp_rule *rules;
    struct xdp_counter *counters;
    unsigned n_cpus;
    struct bpf_object *object;
};

/* With room for the rules from 1 to `n_rules`. Unload it whatever the outcome. */
bool xdp_program_load(struct xdp_program *program, uint32_t n_rules, struct error *error);
void xdp_program_unload(struct xdp_program *program);

/* Makes what has been written before visible with the value. */
static inline void xdp_program_publish(uint32_t *place, uint32_t value)
{
    __atomic_store_n(place, value, __ATOMIC_RELEASE);
}

/* Returns when every run of the program sees the changes so far. That takes as long as one packet, where a
 * grace period of the kernel's takes milliseconds. */
void xdp_program_synchronize(const struct xdp_program *program);

/* The sum over all CPUs. */
struct total xdp_program_count(const struct xdp_program *program, uint32_t counter);

/* For a counter that no run can reach. */
void xdp_program_clear(const struct xdp_program *program, uint32_t counter);
