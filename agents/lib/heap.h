/* What malloc() keeps after free(). For the main thread. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Call before any thread starts. */
void heap_configure(void);

/* Gives the system back the memory of large free pieces, for at most about two milliseconds; malloc_trim()
 * cannot be stopped like that. Returns the size of the pieces that it found, which stay in the heap.
 * `is_exhausted` says whether there are no more. */
size_t heap_release(bool *is_exhausted);

/* All free pieces. Counting takes a step for each, so while they are many the result may be a few seconds
 * old. */
size_t heap_count_free(void);
