/* Starts DPDK with options that suit the machine and the ports, and makes the first pool of mbufs. */
#pragma once

#include <rte_mempool.h>
#include <sched.h>

#include "lib/text.h"
#include "ports/drivers/port_spec.h"

struct eal_settings {
    const struct port_spec *ports;
    unsigned n_ports;
    unsigned n_threads;
    unsigned n_mbufs; /* 0 for as many as the ports and threads need */
    const cpu_set_t *polling_cpus;
    const struct text_list *options; /* the user's, which override the switch's choice */
};

/* Also moves the calling thread off the polling CPUs, if that leaves it any. */
struct rte_mempool *eal_start(const struct eal_settings *settings, struct error *error);
void eal_stop(void);

/* SOCKET_ID_ANY for a CPU of -1, or if the kernel does not say. */
int eal_numa_node_of_cpu(int cpu);

/* From here on DPDK's warnings are kept back, so that a failure can be told in one line. */
void eal_hold_complaints(void);

/* The first error that was kept back. */
const char *eal_complaint(void);

void eal_log_complaints(void);
