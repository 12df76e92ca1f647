/* What the workers have lately asked the control thread to learn, so that a packet which would teach the same
 * again costs one read. Any thread may use it, without locks: a race or a forgotten note only causes a
 * needless request. */
#pragma once

#include <knit/util.h>

#include "base/match.h"

#define LEARN_MEMO_BUCKETS 16384
#define LEARN_MEMO_WAYS 8

/* Times are in ticks, and wrap. */
#define LEARN_TICKS_PER_SECOND 16

enum lesson_kind {
    LESSON_FLOW,
    LESSON_FIN_TIMEOUTS,
    LESSON_KINDS,
};

/* A request, by its hashes. */
struct lesson_note {
    uint64_t hashes; /* of its flow's table, priority and match, and of its contents */
    uint16_t bucket;
    uint16_t lifetime; /* in ticks, after which the request is to be repeated */
};

enum lesson_state {
    LESSON_NEW,   /* nothing is known of its flow */
    LESSON_STALE, /* there was a request for its flow, but a different or an old one */
    LESSON_FRESH,
};

struct learn_memo {
    _Atomic uint64_t notes[LEARN_MEMO_BUCKETS][LEARN_MEMO_WAYS];
};

struct lesson_note learn_memo_describe(enum lesson_kind kind, unsigned table, uint16_t priority,
                                       const struct match *match, uint64_t contents_hash);

enum lesson_state learn_memo_recall(const struct learn_memo *memo, const struct lesson_note *note,
                                    uint64_t now_ns);
void learn_memo_remember(struct learn_memo *memo, const struct lesson_note *note, uint64_t now_ns);

/* Whatever the contents were. */
void learn_memo_forget(struct learn_memo *memo, const struct lesson_note *note);
