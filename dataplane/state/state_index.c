#include "state/state_index.h"

#include <stdlib.h>

#include "lib/hash_set.h"

#define LEAST_ROOM 64

static uint32_t *slot_for(const struct state_index *index, uint32_t key, size_t n_probes)
{
    return &index->slots[(hash_mix(hash_seed, key) + n_probes) & (2 * index->room - 1)];
}

struct state_entry *state_index_next(const struct state_index *index, struct state_search *search)
{
    for (uint32_t slot; index->slots && (slot = *slot_for(index, search->key, search->n_probes++));) {
        struct state_entry *entry = &index->entries[slot - 1];

        if (entry->kind == search->kind && entry->key == search->key)
            return entry;
    }
    return NULL;
}

/* It takes the slot of a deleted entry, or adding and deleting one flow again and again would make a long
 * run. */
static void append(struct state_index *index, struct state_entry entry)
{
    uint32_t *slot = slot_for(index, entry.key, 0);

    for (size_t n_probes = 1; *slot && index->entries[*slot - 1].kind; n_probes++)
        slot = slot_for(index, entry.key, n_probes);
    index->entries[index->count++] = entry;
    *slot = index->count;
}

/* Drops the deleted entries, and grows unless that frees a quarter. */
static bool make_room(struct state_index *index)
{
    size_t n_old = index->count;
    size_t n_live = 0;
    struct state_entry *entries;

    for (size_t i = 0; i < n_old; i++)
        n_live += index->entries[i].kind != 0;
    if (n_live >= index->room / 4 * 3)
        index->room = MAX(LEAST_ROOM, 2 * index->room);
    free(index->slots);
    index->slots = calloc(2 * index->room, sizeof *index->slots);
    entries = index->slots ? realloc(index->entries, index->room * sizeof *entries) : NULL;
    if (!entries)
        return false;
    index->entries = entries;
    index->count = 0;
    for (size_t i = 0; i < n_old; i++) {
        if (entries[i].kind)
            append(index, entries[i]);
    }
    return true;
}

bool state_index_add(struct state_index *index, struct state_entry entry)
{
    if (index->count == index->room && !make_room(index)) {
        state_index_release(index);
        return false;
    }
    append(index, entry);
    return true;
}

void state_index_release(struct state_index *index)
{
    free(index->entries);
    free(index->slots);
    *index = (struct state_index){0};
}
