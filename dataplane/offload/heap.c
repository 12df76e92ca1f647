#include "offload/heap.h"

#include "lib/memory.h"

static void put(struct heap *heap, uint32_t place, struct heap_item item)
{
    heap->items[place] = item;
    item.link->place = place;
}

/* Moves the vacant place up or down to where the item belongs, and puts the item there. */
static void fill(struct heap *heap, uint32_t place, struct heap_item item)
{
    for (; place > 0 && heap->items[(place - 1) / 2].key < item.key; place = (place - 1) / 2)
        put(heap, place, heap->items[(place - 1) / 2]);
    for (uint32_t child; (child = 2 * place + 1) < heap->count; place = child) {
        child += child + 1 < heap->count && heap->items[child + 1].key > heap->items[child].key;
        if (heap->items[child].key <= item.key)
            break;
        put(heap, place, heap->items[child]);
    }
    put(heap, place, item);
}

void heap_insert(struct heap *heap, struct heap_link *link, uint64_t key)
{
    if (heap->count == heap->room) {
        heap->room = MAX(1, 2 * heap->room);
        heap->items = memory_resize(heap->items, heap->room * sizeof heap->items[0]);
    }
    fill(heap, heap->count++, (struct heap_item){key, link});
}

void heap_remove(struct heap *heap, struct heap_link *link)
{
    if (link->place != --heap->count)
        fill(heap, link->place, heap->items[heap->count]);
    if (heap->count > 0)
        return;
    free(heap->items);
    *heap = (struct heap){0};
}
