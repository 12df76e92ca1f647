#include "pipeline/path_watch.h"

#include <string.h>

/* Four bits in one word, so that a mark costs one cache line. */
static uint64_t bits_of(uint64_t mark)
{
    return UINT64_C(1) << (mark >> 58) | UINT64_C(1) << (mark >> 52 & 63) | UINT64_C(1) << (mark >> 46 & 63) |
           UINT64_C(1) << (mark >> 40 & 63);
}

bool path_watch_is_concerned(struct path_watch *watch, const struct flow_change *change)
{
    for (unsigned i = 0; i < MIN(watch->n_added, WATCH_MAX_PROBES); i++) {
        if (memcmp(&watch->probes[i], &change->probe, sizeof change->probe) == 0)
            return !(bits_of(change->hash) & ~watch->filter[change->hash % WATCH_FILTER_WORDS]);
    }
    watch->probes[watch->n_added++ % WATCH_MAX_PROBES] = change->probe;
    if (watch->n_added == 2 * WATCH_MAX_PROBES)
        watch->n_added = WATCH_MAX_PROBES;
    return true;
}

unsigned path_watch_make_marks(const struct path_watch *watch, unsigned table, const struct flow_key *key,
                               uint64_t *marks)
{
    unsigned n = 0;

    for (unsigned i = 0; i < MIN(watch->n_added, WATCH_MAX_PROBES); i++) {
        if (watch->probes[i].table == table)
            marks[n++] = change_probe_hash(&watch->probes[i], key);
    }
    return n;
}

void path_watch_add_marks(struct path_watch *watch, const uint64_t *marks, unsigned n)
{
    for (unsigned i = 0; i < n; i++)
        watch->filter[marks[i] % WATCH_FILTER_WORDS] |= bits_of(marks[i]);
    watch->has_marks |= n > 0;
}

void path_watch_clear_marks(struct path_watch *watch)
{
    if (watch->has_marks)
        memset(watch->filter, 0, sizeof watch->filter);
    watch->has_marks = false;
}
