/* A lock that one thread takes over and over, and that others need at once. A plain mutex lets the thread
 * that has just released it take it again before a waiter has woken. */
#pragma once

#include <pthread.h>

struct turnstile {
    pthread_mutex_t gate; /* held by the thread that is next */
    pthread_mutex_t lock;
};

#define TURNSTILE_INITIALIZER ((struct turnstile){PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER})

static inline void turnstile_enter(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->gate);
    pthread_mutex_lock(&turnstile->lock);
    pthread_mutex_unlock(&turnstile->gate);
}

static inline void turnstile_leave(struct turnstile *turnstile)
{
    pthread_mutex_unlock(&turnstile->lock);
}

/* For the holder. Lets a thread that waits have its turn. */
static inline void turnstile_give_way(struct turnstile *turnstile)
{
    turnstile_leave(turnstile);
    turnstile_enter(turnstile);
}
