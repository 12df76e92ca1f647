#include "lib/heap.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <knit/util.h>

#include "lib/clock.h"

#define LARGE_BLOCK (1 << 20)
#define LARGEST_PIECE ((size_t)4 << 20)
#define SMALLEST_PIECE ((size_t)64 << 10)
#define RELEASE_NS (2 * NS_PER_MS)
#define REST_FACTOR 100 /* after counting, times what that took */

extern char end; /* of the program's data, where the heap starts; see end(3) */

void heap_configure(void)
{
    struct rlimit limit;

    /* Fast bins put off merging small pieces, and then merge a million in one call. */
    mallopt(M_MXFAST, 0);
    /* Large blocks go back to the system when they are freed, and grow without being copied. By default the
     * threshold rises to 32 MiB. */
    mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK);
    mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BLOCK);
    /* A thread's own heap would reserve 64 MiB of address space, at a time of its choosing. */
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        mallopt(M_ARENA_MAX, 1);
}

/* NULL unless the heap has it without growing. */
static void *take_piece(size_t size, uintptr_t heap_end)
{
    void *piece = malloc(size);

    if ((uintptr_t)piece > (uintptr_t)&end && (uintptr_t)piece + size <= heap_end)
        return piece;
    free(piece);
    return NULL;
}

/* The first bytes link the pieces. */
static void release_pages(char *piece, size_t size)
{
    size_t page = getpagesize();
    size_t skipped = sizeof(void *) + -((uintptr_t)piece + sizeof(void *)) % page;

    madvise(piece + skipped, (size - MIN(skipped, size)) / page * page, MADV_DONTNEED);
}

size_t heap_release(bool *is_exhausted)
{
    uint64_t until_ns = clock_now_ns() + RELEASE_NS;
    uintptr_t heap_end = (uintptr_t)sbrk(0);
    size_t size = LARGEST_PIECE;
    void **pieces = NULL;
    size_t found = 0;

    while (size >= SMALLEST_PIECE && (found == 0 || clock_now_ns() < until_ns)) {
        void **piece = take_piece(size, heap_end);

        if (!piece) {
            size /= 4;
            continue;
        }
        release_pages((char *)piece, size);
        *piece = pieces;
        pieces = piece;
        found += size;
    }
    for (void **next; pieces; pieces = next) {
        next = *pieces;
        free(pieces);
    }
    *is_exhausted = size < SMALLEST_PIECE;
    return found;
}

size_t heap_count_free(void)
{
    static uint64_t next_count_ns;
    static size_t n_free;
    uint64_t began_ns = clock_now_ns();

    if (began_ns >= next_count_ns) {
        n_free = mallinfo2().fordblks;
        next_count_ns = began_ns + REST_FACTOR * (clock_now_ns() - began_ns);
    }
    return n_free;
}
