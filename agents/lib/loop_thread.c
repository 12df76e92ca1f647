#include "lib/loop_thread.h"

#include <semaphore.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "lib/capabilities.h"
#include "lib/doorbell.h"
#include "lib/memory.h"
#include "lib/thread.h"

struct call {
    void (*function)(void *context);
    void *context;
};

struct loop_thread {
    const char *name;
    struct event_base *loop;
    pthread_t thread;
    bool is_running;
    bool is_real_time;

    int doorbell;
    struct event *called;
    _Atomic(const struct call *) call;
    sem_t has_returned;
};

static void on_called(int fd, short events, void *context)
{
    struct loop_thread *thread = context;
    const struct call *call = OBSERVE(&thread->call);
    eventfd_t rings;

    eventfd_read(fd, &rings);
    call->function(call->context);
    sem_post(&thread->has_returned);
}

void loop_thread_call(struct loop_thread *thread, void (*function)(void *context), void *context)
{
    const struct call call = {function, context};

    if (!thread->is_running) {
        function(context);
        return;
    }
    PUBLISH(&thread->call, &call);
    eventfd_write(thread->doorbell, 1);
    TEMP_FAILURE_RETRY(sem_wait(&thread->has_returned));
    PUBLISH(&thread->call, NULL);
}

static struct event_base *create_loop(void)
{
    struct event_config *config = memory_checked(event_config_new());
    struct event_base *loop;

    /* The usual clock moves in steps of 4 ms. */
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
    loop = memory_checked(event_base_new_with_config(config));
    event_config_free(config);
    return loop;
}

struct loop_thread *loop_thread_create(const char *name, struct error *error)
{
    int doorbell = doorbell_open(error);
    struct loop_thread *thread;

    if (doorbell < 0)
        return NULL;
    thread = memory_zeroed(sizeof *thread);
    *thread = (struct loop_thread){name, create_loop(), .doorbell = doorbell};
    thread->called =
        memory_checked(event_new(thread->loop, doorbell, EV_READ | EV_PERSIST, on_called, thread));
    event_add(thread->called, NULL);
    sem_init(&thread->has_returned, 0, 0);
    return thread;
}

struct event_base *loop_thread_loop(const struct loop_thread *thread)
{
    return thread->loop;
}

static void *run(void *context)
{
    struct loop_thread *thread = context;
    const struct sched_param lowest = {sched_get_priority_min(SCHED_RR)};
    sigset_t all;

    sigfillset(&all);
    sigdelset(&all, CAPABILITIES_SIGNAL);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_setname_np(pthread_self(), thread->name);
    thread->is_real_time = pthread_setschedparam(pthread_self(), SCHED_RR, &lowest) == 0;
    /* A control group without a real-time budget still allows this. */
    if (!thread->is_real_time)
        setpriority(PRIO_PROCESS, gettid(), PRIO_MIN);
    sem_post(&thread->has_returned);
    event_base_dispatch(thread->loop);
    return NULL;
}

bool loop_thread_start(struct loop_thread *thread, struct error *error)
{
    thread->is_running = thread_start_on(&thread->thread, -1, run, thread, error);
    if (thread->is_running)
        TEMP_FAILURE_RETRY(sem_wait(&thread->has_returned));
    return thread->is_running;
}

bool loop_thread_is_real_time(const struct loop_thread *thread)
{
    return thread->is_real_time;
}

static void leave_loop(void *loop)
{
    event_base_loopbreak(loop);
}

void loop_thread_stop(struct loop_thread *thread)
{
    if (!thread->is_running)
        return;
    loop_thread_call(thread, leave_loop, thread->loop);
    pthread_join(thread->thread, NULL);
    thread->is_running = false;
}

void loop_thread_destroy(struct loop_thread *thread)
{
    event_free(thread->called);
    event_base_free(thread->loop);
    sem_destroy(&thread->has_returned);
    close(thread->doorbell);
    free(thread);
}
