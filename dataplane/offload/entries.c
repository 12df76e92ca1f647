#include "offload/entries.h"

#include <string.h>

#include "runtime/memory.h"

/* Entries of one shape. Its bounds only widen, and let a search pass over most shelves. */
struct shelf {
    LIST_ENTRY(shelf) siblings;
    const struct shape *shape;
    bool is_present;
    uint16_t lowest;
    uint16_t highest;
    struct match hull; /* the bits that all its entries have in common */
    uint32_t count;
    uint32_t room;
    struct entry **entries;
    uint16_t *priorities;
};

void entry_list_add(struct entry_list *list, struct entry *entry)
{
    if (list->count == list->room) {
        list->room = MAX(16, 2 * list->room);
        list->items = memory_resize(list->items, list->room * sizeof(struct entry *));
    }
    list->items[list->count++] = entry;
}

static int compare_priorities(const void *one, const void *other)
{
    return (*(struct entry *const *)other)->priority - (*(struct entry *const *)one)->priority;
}

void entry_list_sort(struct entry_list *list)
{
    if (list->count > 1)
        qsort(list->items, list->count, sizeof(struct entry *), compare_priorities);
}

void entry_get_match(const struct entry *entry, struct match *match)
{
    *match = (struct match){.mask = entry->shape->mask};
    for (unsigned i = 0; i < entry->shape->n_words; i++)
        match->value.words[entry->shape->word_at[i]] = entry->values[i];
}

static uint64_t hash_key(unsigned table, const struct shape *shape, const struct flow_key *key)
{
    return shape_hash(shape, shape->n_words, hash_mix(hash_seed, (uintptr_t)shape + table), key);
}

static struct entry *find(const struct entries *entries, unsigned table, const struct shape *shape,
                          const struct flow_key *key)
{
    uint64_t hash = hash_key(table, shape, key);

    HASH_SET_FOREACH_WITH_HASH (link, &entries->by_match, hash) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);

        if (entry->table == table && entry->shape == shape &&
            shape_matches(shape, shape->n_words, entry->values, key))
            return entry;
    }
    return NULL;
}

static struct shelf *shelf_for(struct entries *entries, const struct entry *entry)
{
    const bool is_present = entry->role != ROLE_ABSENT;
    struct shelves *shelves = &entries->shelves[entry->table][is_present];
    struct shelf *shelf;

    LIST_FOREACH (shelf, shelves, siblings) {
        if (shelf->shape == entry->shape)
            return shelf;
    }
    shelf = memory_zeroed(sizeof *shelf);
    *shelf = (struct shelf){.shape = entry->shape, .is_present = is_present, .lowest = UINT16_MAX};
    entry_get_match(entry, &shelf->hull);
    LIST_INSERT_HEAD(shelves, shelf, siblings);
    return shelf;
}

static void note_priority(const struct entry *entry)
{
    struct shelf *shelf = entry->shelf;

    shelf->priorities[entry->place] = entry->priority;
    shelf->lowest = MIN(shelf->lowest, entry->priority);
    shelf->highest = MAX(shelf->highest, entry->priority);
}

static void shelve(struct entries *entries, struct entry *entry)
{
    struct shelf *shelf = shelf_for(entries, entry);

    if (shelf->count == shelf->room) {
        shelf->room = MAX(4, 2 * shelf->room);
        shelf->entries = memory_resize(shelf->entries, shelf->room * sizeof(struct entry *));
        shelf->priorities = memory_resize(shelf->priorities, shelf->room * sizeof *shelf->priorities);
    }
    entry->shelf = shelf;
    entry->place = shelf->count++;
    shelf->entries[entry->place] = entry;
    note_priority(entry);
    for (unsigned i = 0; i < entry->shape->n_words; i++) {
        unsigned word = entry->shape->word_at[i];

        shelf->hull.mask.words[word] &= ~(shelf->hull.value.words[word] ^ entry->values[i]);
        shelf->hull.value.words[word] &= shelf->hull.mask.words[word];
    }
}

static void unshelve(const struct entry *entry)
{
    struct shelf *shelf = entry->shelf;
    uint32_t last = --shelf->count;

    shelf->entries[entry->place] = shelf->entries[last];
    shelf->priorities[entry->place] = shelf->priorities[last];
    shelf->entries[last]->place = entry->place;
    if (shelf->count > 0)
        return;
    LIST_REMOVE(shelf, siblings);
    free(shelf->entries);
    free(shelf->priorities);
    free(shelf);
}

struct entry *entries_intern(struct entries *entries, unsigned table, const struct match *match,
                             uint16_t priority)
{
    struct shape *shape = shape_intern(&match->mask);
    struct entry *entry = find(entries, table, shape, &match->value);

    if (entry) {
        shape_release(shape);
        return entry;
    }
    entry = memory_zeroed(sizeof *entry + shape->n_words * sizeof entry->values[0]);
    entry->table = table;
    entry->priority = priority;
    entry->shape = shape;
    for (unsigned i = 0; i < shape->n_words; i++)
        entry->values[i] = match->value.words[shape->word_at[i]];
    hash_set_insert(&entries->by_match, &entry->link, hash_key(table, shape, &match->value));
    shelve(entries, entry);
    return entry;
}

void entries_destroy(struct entries *entries, struct entry *entry)
{
    unshelve(entry);
    hash_set_remove(&entries->by_match, &entry->link);
    shape_release(entry->shape);
    free(entry);
}

void entries_refile(struct entries *entries, struct entry *entry)
{
    if (entry->shelf->is_present == (entry->role != ROLE_ABSENT)) {
        note_priority(entry);
        return;
    }
    unshelve(entry);
    shelve(entries, entry);
}

struct query {
    const struct entry *entry;
    struct match match;
    struct entry_search search;
    struct entry_list *found; /* NULL if they are only counted */
    size_t n_found;
};

static bool is_in_range(const struct query *query, int priority)
{
    return priority >= query->search.lowest && priority <= query->search.highest;
}

static bool overlaps(const struct match *match, const struct entry *entry)
{
    const struct shape *shape = entry->shape;
    uint64_t apart = 0;

    for (unsigned i = 0; i < shape->n_words; i++) {
        unsigned word = shape->word_at[i];

        apart |=
            match->mask.words[word] & shape->word_mask[i] & (match->value.words[word] ^ entry->values[i]);
    }
    return apart == 0;
}

static void offer(struct query *query, struct entry *other)
{
    if (other == query->entry || other->role < query->search.least_role)
        return;
    query->n_found++;
    if (query->found)
        entry_list_add(query->found, other);
}

static void search_shelf(const struct entries *entries, const struct shelf *shelf, struct query *query)
{
    if (shelf->lowest > query->search.highest || shelf->highest < query->search.lowest ||
        !match_overlaps(&query->match, &shelf->hull))
        return;
    if (shape_includes(query->entry->shape, shelf->shape)) {
        struct entry *only = find(entries, query->entry->table, shelf->shape, &query->match.value);

        if (only && only->shelf == shelf && is_in_range(query, only->priority))
            offer(query, only);
        return;
    }
    for (uint32_t i = 0; i < shelf->count && query->n_found < query->search.limit; i++) {
        if (is_in_range(query, shelf->priorities[i]) && overlaps(&query->match, shelf->entries[i]))
            offer(query, shelf->entries[i]);
    }
}

static size_t search_table(const struct entries *entries, const struct entry *entry,
                           struct entry_search search, struct entry_list *found)
{
    const struct shelf *shelf = LIST_FIRST(&entries->shelves[entry->table][search.least_role != ROLE_ABSENT]);
    struct query query = {entry, .search = search, .found = found};

    entry_get_match(entry, &query.match);
    for (; shelf && query.n_found < search.limit; shelf = LIST_NEXT(shelf, siblings))
        search_shelf(entries, shelf, &query);
    return query.n_found;
}

void entries_find_overlaps(const struct entries *entries, const struct entry *entry,
                           struct entry_search search, struct entry_list *found)
{
    search_table(entries, entry, search, found);
}

bool entries_any_overlap(const struct entries *entries, const struct entry *entry, struct entry_search search)
{
    search.limit = 1;
    return search_table(entries, entry, search, NULL) > 0;
}
