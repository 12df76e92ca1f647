/* An intrusive binary heap that gives the member with the highest key. All zeros is an empty one, and an
 * empty one holds no memory. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct heap_link {
    uint32_t place;
};

struct heap {
    struct heap_item {
        uint64_t key;
        struct heap_link *link;
    } * items; /* the highest is first, and the next highest is second or third */
    uint32_t count;
    uint32_t room;
};

void heap_insert(struct heap *heap, struct heap_link *link, uint64_t key);
void heap_remove(struct heap *heap, struct heap_link *link);
