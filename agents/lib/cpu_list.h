/* Sets of CPUs as Linux and --cores write them: 2,4-7. */
#pragma once

#include <sched.h>
#include <stdbool.h>

/* Returned by value, so that a call can stand among printf's arguments. */
struct cpu_list {
    char text[5 * CPU_SETSIZE];
};

bool cpu_list_parse(const char *text, cpu_set_t *cpus);
struct cpu_list cpu_list_format(const cpu_set_t *cpus);

/* The first CPU above `previous`, or -1. */
int cpu_list_next(const cpu_set_t *cpus, int previous);
cpu_set_t cpu_list_without(const cpu_set_t *cpus, const cpu_set_t *left_out);
