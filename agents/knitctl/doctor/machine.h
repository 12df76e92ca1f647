/* Reading /sys, /proc and their like. Paths are printf formats, and lie under the root that was set. Nothing
 * here writes. */
#pragma once

#include <sched.h>

#include "lib/text.h"

#define MACHINE_PCI_DEVICES "/sys/bus/pci/devices"

/* Keeps the pointer. */
void machine_set_root(const char *folder);

/* `mode` is as for access(), and judged by this process's effective IDs and capabilities. */
bool machine_allows(int mode, const char *format, ...) PRINTF_LIKE(2, 3);
bool machine_has(const char *format, ...) PRINTF_LIKE(1, 2);

/* A file's text without the last line end; empty if it cannot be read. The caller frees it. */
char *machine_text(const char *format, ...) PRINTF_LIKE(1, 2);
bool machine_text_has(const char *part, const char *format, ...) PRINTF_LIKE(2, 3);

/* Decimal, or hexadecimal after 0x. -1 if the file holds no number. */
long long machine_number(const char *format, ...) PRINTF_LIKE(1, 2);

/* Empty if the file holds no list. */
cpu_set_t machine_cpus(const char *format, ...) PRINTF_LIKE(1, 2);

/* The last part of where a symbolic link leads; empty if there is no link. The caller frees it. */
char *machine_link(const char *format, ...) PRINTF_LIKE(1, 2);

/* The sorted names in a folder that start with the prefix, without it. The caller clears the list. */
struct text_list machine_list(const char *prefix, const char *format, ...) PRINTF_LIKE(2, 3);

/* The rest of the first line that starts with `label`, without leading blanks; empty if there is none. The
 * caller frees it. */
char *machine_field(const char *label, const char *path);
