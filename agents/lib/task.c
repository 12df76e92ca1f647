#include "lib/task.h"

#include <pthread.h>

#include "lib/coroutine.h"
#include "lib/memory.h"
#include "lib/timer.h"

#define YIELDS_PER_CHECK 32 /* of the clock */
#define WAIT_NS 100000

int task_countdown;

static struct {
    struct coroutine *coroutine; /* NULL unless started */
    struct event *next_slice;
    TAILQ_HEAD(, task) queue;
    struct task *current;
    bool is_inside;
    uint64_t slice_end_ns;
} tasks = {.queue = TAILQ_HEAD_INITIALIZER(tasks.queue)};

static void dequeue(struct task *task)
{
    if (task->is_queued)
        TAILQ_REMOVE(&tasks.queue, task, siblings);
    task->is_queued = false;
}

static void run_tasks(void)
{
    for (;;) {
        tasks.current->run(tasks.current);
        tasks.current = NULL;
        coroutine_suspend(tasks.coroutine);
    }
}

static void run_until(uint64_t end_ns)
{
    tasks.slice_end_ns = end_ns;
    tasks.is_inside = true;
    coroutine_resume(tasks.coroutine);
    tasks.is_inside = false;
}

static void run_slice(void)
{
    uint64_t end_ns = clock_now_ns() + TASK_SLICE_NS;

    do {
        if (!tasks.current && (tasks.current = TAILQ_FIRST(&tasks.queue)))
            dequeue(tasks.current);
        if (!tasks.current)
            return;
        run_until(end_ns);
    } while (!tasks.current && clock_now_ns() < end_ns);
    if (tasks.current || !TAILQ_EMPTY(&tasks.queue))
        timer_start_if_idle(tasks.next_slice, 0);
}

static void on_next_slice(int fd, short events, void *context)
{
    run_slice();
}

static void finish_current(void)
{
    while (tasks.current)
        run_until(CLOCK_NEVER);
}

void tasks_start(struct event_base *loop)
{
    tasks.coroutine = coroutine_create(run_tasks);
    tasks.next_slice = memory_checked(evtimer_new(loop, on_next_slice, NULL));
}

void tasks_stop(void)
{
    finish_current();
    while (!TAILQ_EMPTY(&tasks.queue))
        dequeue(TAILQ_FIRST(&tasks.queue));
    event_free(tasks.next_slice);
    coroutine_destroy(tasks.coroutine);
    tasks.coroutine = NULL;
}

void task_submit(struct task *task)
{
    bool is_first = !tasks.current && TAILQ_EMPTY(&tasks.queue);

    if (!tasks.coroutine) {
        task->run(task);
        return;
    }
    if (!task->is_queued)
        TAILQ_INSERT_TAIL(&tasks.queue, task, siblings);
    task->is_queued = true;
    if (is_first)
        run_slice();
}

void task_cancel(struct task *task)
{
    if (tasks.current == task)
        finish_current();
    dequeue(task);
}

bool task_is_unfinished(const struct task *task)
{
    return tasks.current == task;
}

bool task_is_suspended(void)
{
    return tasks.current && !tasks.is_inside;
}

void task_yield_at_once(void)
{
    task_countdown = YIELDS_PER_CHECK;
    if (tasks.is_inside && clock_now_ns() >= tasks.slice_end_ns)
        coroutine_suspend(tasks.coroutine);
}

void task_wait(bool (*is_done)(void *context), void *context)
{
    while (!is_done(context)) {
        nanosleep(&(struct timespec){.tv_nsec = WAIT_NS}, NULL);
        task_yield_at_once();
    }
}

struct work_apart {
    void (*work)(void *context);
    void *context;
    atomic_bool is_done;
};

static void *work_apart(void *context)
{
    struct work_apart *apart = context;

    apart->work(apart->context);
    apart->is_done = true;
    return NULL;
}

static bool is_work_done(void *context)
{
    return ((struct work_apart *)context)->is_done;
}

void task_run_apart(void (*work)(void *context), void *context)
{
    struct work_apart apart = {work, context};
    pthread_t thread;

    if (!tasks.is_inside || pthread_create(&thread, NULL, work_apart, &apart) != 0) {
        work(context);
        return;
    }
    task_wait(is_work_done, &apart);
    pthread_join(thread, NULL);
}
