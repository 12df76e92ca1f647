/* Work that may take long, run in slices on the event loop's thread.
 *
 * Tasks run one at a time, in the order of their submission, on a stack of their own. One that has used up
 * its slice is suspended at its next task_yield(), and goes on after a turn of the event loop. So whatever
 * only tasks touch needs no other lock, and a task may yield with its work half done. A program that never
 * calls tasks_start() runs each task at once and whole. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include <knit/util.h>

#include "lib/clock.h"

#define TASK_SLICE_NS NS_PER_MS

struct event_base;

struct task {
    void (*run)(struct task *task);
    TAILQ_ENTRY(task) siblings;
    bool is_queued;
};

void tasks_start(struct event_base *loop);

/* Finishes a suspended task. Those that are queued never run, and later ones run at once. */
void tasks_stop(void);

/* Runs the task now, if no other is unfinished or queued, and else queues it. One that is queued already
 * keeps its place. A task may submit itself, to go on after the others. */
void task_submit(struct task *task);

/* Call before the task is freed, but not from the task. If it is suspended, this finishes it. */
void task_cancel(struct task *task);

/* Whether it has begun and not finished. */
bool task_is_unfinished(const struct task *task);

/* Whether a task has left its work half done. Never true within a task. */
bool task_is_suspended(void);

/* Within a task: suspends it until `is_done` says true. Elsewhere it blocks. */
void task_wait(bool (*is_done)(void *context), void *context);

/* Has a thread of its own do what cannot yield, and waits as task_wait() does. */
void task_run_apart(void (*work)(void *context), void *context);

/* As task_yield(), but it looks at the clock each time. For after a long step. */
void task_yield_at_once(void);

extern int task_countdown;

/* Costs about a nanosecond unless it suspends, and does nothing outside a task. Only for the loop's thread.
 */
static inline void task_yield(void)
{
    if (UNLIKELY(--task_countdown < 0))
        task_yield_at_once();
}
