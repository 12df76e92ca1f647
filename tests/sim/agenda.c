#include "agenda.h"

#include <string.h>

#include "lib/memory.h"

static bool is_earlier(const struct happening *one, const struct happening *other)
{
    return one->at != other->at ? one->at < other->at : one->order < other->order;
}

void agenda_add(struct agenda *agenda, struct happening happening)
{
    size_t at = agenda->size++;

    if (at == agenda->room) {
        agenda->room = MAX(64, 2 * at);
        agenda->heap = memory_resize(agenda->heap, agenda->room * sizeof happening);
    }
    happening.order = agenda->n_scheduled++;
    for (; at > 0 && is_earlier(&happening, &agenda->heap[(at - 1) / 2]); at = (at - 1) / 2)
        agenda->heap[at] = agenda->heap[(at - 1) / 2];
    agenda->heap[at] = happening;
}

void agenda_add_frame(struct agenda *agenda, struct happening happening, const uint8_t *frame, size_t size)
{
    happening.frame = memcpy(memory_resize(NULL, size), frame, size);
    happening.size = size;
    agenda_add(agenda, happening);
}

bool agenda_take(struct agenda *agenda, uint64_t end, struct happening *next)
{
    struct happening *heap = agenda->heap;
    size_t at = 0;
    size_t size;

    if (agenda->size == 0 || heap[0].at > end)
        return false;
    *next = heap[0];
    size = --agenda->size;
    for (size_t child = 1; child < size; at = child, child = 2 * child + 1) {
        child += child + 1 < size && is_earlier(&heap[child + 1], &heap[child]);
        if (!is_earlier(&heap[child], &heap[size]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = heap[size];
    heap[size].frame = NULL;
    return true;
}

void agenda_release(struct agenda *agenda)
{
    for (size_t i = 0; i < agenda->size; i++)
        free(agenda->heap[i].frame);
    free(agenda->heap);
}
