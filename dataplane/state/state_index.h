/* Where a state file has the latest record of each flow, group and meter, in the order in which they were
 * added. It takes 24 bytes for each, and fails if there is no memory. All zeros is an empty one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct state_entry {
    uint64_t offset : 56;
    uint64_t kind : 8; /* of its record; 0 once it is deleted */
    uint32_t key;      /* an ID, or a hash that several flows may share */
    uint32_t size : 28;
    uint32_t format : 3; /* that its record needs */
    uint32_t is_copied : 1;
};

struct state_index {
    struct state_entry *entries;
    size_t count;
    size_t room;
    uint32_t *slots; /* two for each entry that there is room for; an entry's number plus one */
};

struct state_search {
    uint8_t kind;
    uint32_t key;
    size_t n_probes;
};

/* The next entry with the search's kind and key, or NULL. */
struct state_entry *state_index_next(const struct state_index *index, struct state_search *search);

/* This may move the other entries. */
bool state_index_add(struct state_index *index, struct state_entry entry);
void state_index_release(struct state_index *index);
