/* A word holds, from the top, the hash of the flow's place, the hash of the contents, and the time. */
#include "tables/learn_memo.h"

#include "lib/clock.h"
#include "lib/hash_set.h"

#define TIME_BITS 20
#define CONTENTS_BITS 20
#define TIME_MASK ((UINT64_C(1) << TIME_BITS) - 1)
#define PLACE_SHIFT (TIME_BITS + CONTENTS_BITS)

_Static_assert(LEARN_MEMO_BUCKETS <= UINT16_MAX + 1, "`bucket` has 16 bits");

static uint64_t ticks_of(uint64_t now_ns)
{
    return now_ns / (NS_PER_SECOND / LEARN_TICKS_PER_SECOND) & TIME_MASK;
}

/* Another worker's clock may be a tick ahead. */
static uint64_t age_of(uint64_t word, uint64_t now_ns)
{
    return (ticks_of(now_ns) + 1 - word) & TIME_MASK;
}

struct lesson_note learn_memo_describe(enum lesson_kind kind, unsigned table, uint16_t priority,
                                       const struct match *match, uint64_t contents_hash)
{
    const uint64_t place =
        hash_bytes(hash_mix(hash_seed, kind << 24 | table << 16 | priority), match, sizeof *match);

    return (struct lesson_note){(place >> PLACE_SHIFT | 1) << PLACE_SHIFT |
                                    contents_hash >> (64 - CONTENTS_BITS) << TIME_BITS,
                                place % LEARN_MEMO_BUCKETS};
}

static bool is_for_same_flow(uint64_t word, const struct lesson_note *note)
{
    return (word ^ note->hashes) >> PLACE_SHIFT == 0;
}

enum lesson_state learn_memo_recall(const struct learn_memo *memo, const struct lesson_note *note,
                                    uint64_t now_ns)
{
    for (unsigned way = 0; way < LEARN_MEMO_WAYS; way++) {
        const uint64_t word = OBSERVE(&memo->notes[note->bucket][way]);

        if (is_for_same_flow(word, note))
            return (word & ~TIME_MASK) == note->hashes && age_of(word, now_ns) <= note->lifetime
                       ? LESSON_FRESH
                       : LESSON_STALE;
    }
    return LESSON_NEW;
}

/* In place of the flow's earlier note, of an empty one, or of the oldest. */
void learn_memo_remember(struct learn_memo *memo, const struct lesson_note *note, uint64_t now_ns)
{
    unsigned chosen = 0;
    uint64_t best = 0;

    for (unsigned way = 0; way < LEARN_MEMO_WAYS; way++) {
        const uint64_t word = OBSERVE(&memo->notes[note->bucket][way]);
        const uint64_t merit = is_for_same_flow(word, note) ? TIME_MASK + 2
                               : word                       ? age_of(word, now_ns)
                                                            : TIME_MASK + 1;

        if (merit > best) {
            best = merit;
            chosen = way;
        }
    }
    PUBLISH(&memo->notes[note->bucket][chosen], note->hashes | ticks_of(now_ns));
}

void learn_memo_forget(struct learn_memo *memo, const struct lesson_note *note)
{
    for (unsigned way = 0; way < LEARN_MEMO_WAYS; way++) {
        if (is_for_same_flow(OBSERVE(&memo->notes[note->bucket][way]), note))
            PUBLISH(&memo->notes[note->bucket][way], 0);
    }
}
