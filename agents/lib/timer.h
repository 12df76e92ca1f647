/* libevent's one-shot timers, in milliseconds. */
#pragma once

#include <event2/event.h>

/* Moves a timer that is already running. */
static inline void timer_restart(struct event *timer, unsigned ms)
{
    struct timeval interval = {.tv_sec = ms / 1000, .tv_usec = (suseconds_t)(ms % 1000) * 1000};

    evtimer_add(timer, &interval);
}

/* Leaves a timer that is already running as it is. */
static inline void timer_start_if_idle(struct event *timer, unsigned ms)
{
    if (!evtimer_pending(timer, NULL))
        timer_restart(timer, ms);
}
