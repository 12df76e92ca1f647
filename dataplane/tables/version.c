#include "tables/version.h"

#include <string.h>

#define CHANGE_WORDS (sizeof(struct flow_change) / sizeof(uint64_t))

/* Of a long mask it keeps the last words, which tell flows apart best. */
static void make_probe(struct change_probe *probe, const struct mask *mask)
{
    /* A packet is looked up with any number of these. */
    static const struct flow_key varied = {.conj_id = UINT32_MAX};

    for (unsigned i = mask->n_words; i-- > 0 && probe->n_words < PROBE_WORDS;) {
        probe->word_at[probe->n_words] = mask->word_at[i];
        probe->word_mask[probe->n_words++] = mask->word_mask[i] & ~varied.words[mask->word_at[i]];
    }
}

void version_note_change(struct version *version, unsigned table, const struct rule *rule)
{
    const uint64_t index = atomic_load_explicit(&version->n_changes, memory_order_relaxed);
    struct flow_change change = {.probe.table = table};
    uint64_t words[CHANGE_WORDS];
    struct flow_key value;

    make_probe(&change.probe, rule->mask);
    rule_get_value(rule, &value);
    change.hash = change_probe_hash(&change.probe, &value);
    memcpy(words, &change, sizeof words);
    for (size_t i = 0; i < CHANGE_WORDS; i++)
        PUBLISH(&version->ring[index % VERSION_RING_SIZE][i], words[i]);
    PUBLISH(&version->n_changes, index + 1);
}

bool version_read_change(const struct version *version, uint64_t index, struct flow_change *change)
{
    uint64_t words[CHANGE_WORDS];

    for (size_t i = 0; i < CHANGE_WORDS; i++)
        words[i] = OBSERVE(&version->ring[index % VERSION_RING_SIZE][i]);
    memcpy(change, words, sizeof words);
    return OBSERVE(&version->n_changes) - index < VERSION_RING_SIZE;
}
