/* What tells workers to forget the paths that they have cached.
 *
 * The number is advanced after every change to a group, a table's subtables or a port's liveness, and makes
 * them forget all. A change to a flow is noted afterwards too, and also before the first sight of a new rule,
 * which may test bits that workers have been ignoring. While the translator is in use that goes into a ring,
 * from which workers can tell whether any of their paths is concerned. */
#pragma once

#include <knit/util.h>

#include "classifier/rule.h"

#define VERSION_RING_SIZE 1024
#define PROBE_WORDS 6

/* A table and a mask: all of a rule's, or a part of it. It holds no pointer, since a worker may read it long
 * after the rule has gone. Unused bytes are zero. */
struct change_probe {
    uint8_t table;
    uint8_t n_words;
    uint8_t word_at[PROBE_WORDS];
    uint64_t word_mask[PROBE_WORDS];
};

/* Any key that the changed rule matches has this hash under the probe. */
struct flow_change {
    struct change_probe probe;
    uint64_t hash;
};

struct version {
    _Alignas(CACHE_LINE) _Atomic uint64_t number;
    _Atomic uint64_t n_changes;
    _Alignas(
        CACHE_LINE) _Atomic uint64_t ring[VERSION_RING_SIZE][sizeof(struct flow_change) / sizeof(uint64_t)];
};

static inline void version_advance(struct version *version)
{
    atomic_fetch_add_explicit(&version->number, 1, memory_order_release); /* the agent's thread does it too */
}

static inline uint64_t change_probe_hash(const struct change_probe *probe, const struct flow_key *key)
{
    uint64_t hash = hash_mix(hash_seed, probe->table);

    for (unsigned i = 0; i < probe->n_words; i++)
        hash = hash_mix(hash, key->words[probe->word_at[i]] & probe->word_mask[i]);
    return hash_mix(hash, probe->n_words);
}

/* For the control thread. */
void version_note_change(struct version *version, unsigned table, const struct rule *rule);

/* Reads the change with that index, which is below `n_changes`. False if it has been overwritten. */
bool version_read_change(const struct version *version, uint64_t index, struct flow_change *change);
