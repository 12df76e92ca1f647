/* Allocation that never returns NULL: a daemon without memory says so and stops. Release with free(). */
#pragma once

#include <stdbool.h>
#include <stdlib.h>

#include <knit/util.h>

#define MEMORY_RETURNED __attribute__((returns_nonnull, warn_unused_result))

/* Passes on what a library's allocator returned. */
void *memory_checked(void *allocated) MEMORY_RETURNED;

void *memory_zeroed(size_t size) MEMORY_RETURNED;
void *memory_resize(void *old, size_t size) MEMORY_RETURNED;
char *memory_format(const char *format, ...) PRINTF_LIKE(1, 2) MEMORY_RETURNED;

/* Zeroed whole cache lines, on transparent hugepages when large. */
void *memory_aligned(size_t size) MEMORY_RETURNED;

/* The same, but it calls `pause` after each hugepage that it has touched. */
void *memory_aligned_in_steps(size_t size, void (*pause)(void)) MEMORY_RETURNED;

/* Zeroed address space that takes memory only where it is touched. It is on transparent hugepages
 * but for its first 2 MiB, so that light use costs little. Release with munmap(). */
void *memory_reserve(size_t size) MEMORY_RETURNED;

/* The same, but NULL if there is no address space, and unusable until committed. Until then neither
 * RLIMIT_DATA nor strict overcommit counts it. */
void *memory_reserve_addresses(size_t size);

/* Makes at least the first `needed` of a reservation's `size` bytes usable. False if a limit forbids it. */
bool memory_commit(void *reserved, size_t size, size_t needed);

/* From now on reservations are on hugepages from their start: more memory, and fewer TLB misses. */
void memory_favour_speed(void);

/* Ends the program, as the others do when an allocation fails. */
_Noreturn void memory_run_out(void);
