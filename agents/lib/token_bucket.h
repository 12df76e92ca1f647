/* A token bucket that any thread may draw on. Its level is one word: the time at which it will be full again.
 * rte_meter takes no locks, so threads cannot share one, and it runs up to 1% high.
 *
 * A bucket that is not empty pays for anything and goes into debt, so the rate holds for frames of any size,
 * even those larger than the bucket. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <knit/util.h>

#include "lib/clock.h"

/* Times are in 256ths of a nanosecond, and wrap. */
#define TOKEN_TICKS_PER_NS 256
#define TOKEN_MAX_DEPTH (INT64_C(1) << 58) /* 13 days */
#define TOKEN_MAX_DEBT (2 * TOKEN_MAX_DEPTH)

struct token_bucket {
    _Atomic uint64_t full_at;
    double ticks_per_token;
    int64_t depth;
    _Atomic uint64_t saves_until_ns;
};

/* It starts full. The rate is above zero. */
static inline void token_bucket_init(struct token_bucket *bucket, double tokens_per_second, double size,
                                     uint64_t now_ns)
{
    bucket->full_at = now_ns * TOKEN_TICKS_PER_NS;
    bucket->saves_until_ns = 0;
    bucket->ticks_per_token = (double)(NS_PER_SECOND * TOKEN_TICKS_PER_NS) / tokens_per_second;
    bucket->depth = (int64_t)MIN(MAX(size, 1) * bucket->ticks_per_token, (double)TOKEN_MAX_DEPTH);
}

/* For an empty bucket: until about that time it does not overflow, and then what is beyond its size is lost.
 */
static inline void token_bucket_save_until(struct token_bucket *bucket, uint64_t until_ns)
{
    /* Threads share the cache line, so it is written only now and then. */
    if (until_ns > OBSERVE(&bucket->saves_until_ns) + NS_PER_MS)
        PUBLISH(&bucket->saves_until_ns, until_ns);
}

/* Negative while it has saved more than its size. */
static inline int64_t token_bucket_debt(const struct token_bucket *bucket, uint64_t full_at, uint64_t now_ns)
{
    int64_t debt = (int64_t)(full_at - now_ns * TOKEN_TICKS_PER_NS);

    if (debt < 0)
        return now_ns < OBSERVE(&bucket->saves_until_ns) ? debt : 0;
    return debt > TOKEN_MAX_DEBT ? 0 : debt; /* it has been idle until the clock wrapped */
}

/* 0 if it can pay now. */
static inline uint64_t token_bucket_wait_ns(const struct token_bucket *bucket, uint64_t now_ns)
{
    int64_t excess = token_bucket_debt(bucket, OBSERVE(&bucket->full_at), now_ns) - bucket->depth;

    return excess < 0 ? 0 : 1 + excess / TOKEN_TICKS_PER_NS;
}

/* Pays for `n` items that cost `tokens` together, one after the other until it is empty. Returns for how
 * many. */
static ALWAYS_INLINE unsigned token_bucket_take_some(struct token_bucket *bucket, unsigned tokens, unsigned n,
                                                     uint64_t now_ns)
{
    uint64_t cost = (uint64_t)(tokens * bucket->ticks_per_token) / n + 1;
    uint64_t full_at = OBSERVE(&bucket->full_at);
    unsigned n_paid;
    int64_t debt;

    do {
        debt = token_bucket_debt(bucket, full_at, now_ns);
        if (debt >= bucket->depth)
            return 0;
        n_paid = 1 + MIN(n - 1, (uint64_t)(bucket->depth - debt - 1) / cost);
    } while (!atomic_compare_exchange_weak(&bucket->full_at, &full_at,
                                           now_ns * TOKEN_TICKS_PER_NS + debt + n_paid * cost));
    return n_paid;
}

/* False, with nothing taken, if it is empty. */
static inline bool token_bucket_take(struct token_bucket *bucket, unsigned tokens, uint64_t now_ns)
{
    return token_bucket_take_some(bucket, tokens, 1, now_ns);
}
