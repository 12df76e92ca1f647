/* Giving up Linux capabilities. Each thread has its own, and DPDK starts threads that nobody can call into,
 * so a signal makes each of them do it. That rules out libcap-ng, which is not safe in a signal handler. */
#pragma once

#include <linux/capability.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

#define CAPABILITY(name) (UINT64_C(1) << CAP_##name)

/* No thread may block it. */
#define CAPABILITIES_SIGNAL SIGRTMIN

/* Every thread loses all others for good, and can gain none by running a program. A failure is logged. */
void capabilities_keep_only(uint64_t wanted);

/* What loading an eBPF program that reads frames takes on this kernel. */
uint64_t capabilities_for_bpf(void);

/* Whether only CAP_DAC_OVERRIDE lets the calling thread use the path in that way, as access() spells it. */
bool capabilities_override_access(const char *path, int mode);

/* The same for making and removing a file with that path. */
bool capabilities_override_folder_of(const char *path);
