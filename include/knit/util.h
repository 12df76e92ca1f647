/* Macros that every program uses. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <sys/param.h> /* MIN, MAX and roundup */

#define CACHE_LINE 64

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define SWAP(one, other)                  \
    do {                                  \
        __typeof__(one) swapped_ = (one); \
        (one) = (other);                  \
        (other) = swapped_;               \
    } while (0)

#define ALWAYS_INLINE inline __attribute__((always_inline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))

/* A thread that observes a published value also sees all that was written before it. */
#define PUBLISH(place, value) atomic_store_explicit(place, value, memory_order_release)
#define OBSERVE(place) atomic_load_explicit(place, memory_order_acquire)
