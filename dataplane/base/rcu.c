#include "base/rcu.h"

#include <sched.h>
#include <stdlib.h>

#include "lib/clock.h"
#include "lib/memory.h"
#include "lib/task.h"

/* A polling reader answers within a burst. After this long it has lost its CPU, perhaps to the waiter. */
#define SPIN_NS 20000

struct batch {
    struct deferred {
        void (*release)(void *object);
        void *object;
    } * items;
    size_t count;
    size_t room;
};

struct rte_rcu_qsbr *rcu_state;
atomic_bool rcu_is_pausing;
atomic_uint rcu_latest_snapshot;
_Thread_local unsigned rcu_snapshot;

static struct batch filling;
static struct batch waiting;
static uint64_t waiting_token;

void rcu_init(void)
{
    rcu_state = memory_aligned(rte_rcu_qsbr_get_memsize(RCU_MAX_READERS));
    rte_rcu_qsbr_init(rcu_state, RCU_MAX_READERS);
}

void rcu_finish(void)
{
    while (rcu_reclaim())
        rcu_synchronize();
    free(rcu_state);
    rcu_state = NULL;
}

void rcu_reader_register(unsigned reader)
{
    rte_rcu_qsbr_thread_register(rcu_state, reader);
}

void rcu_defer(void (*release)(void *object), void *object)
{
    if (filling.count == filling.room) {
        filling.room = MAX(16, 2 * filling.room);
        filling.items = memory_resize(filling.items, filling.room * sizeof *filling.items);
    }
    filling.items[filling.count++] = (struct deferred){release, object};
}

bool rcu_reclaim(void)
{
    if (task_is_suspended())
        return true;
    if (waiting.count > 0) {
        if (!rte_rcu_qsbr_check(rcu_state, waiting_token, false))
            return true;
        for (size_t i = 0; i < waiting.count; i++) {
            waiting.items[i].release(waiting.items[i].object);
            task_yield();
        }
        free(waiting.items);
    }
    waiting = filling;
    filling = (struct batch){0};
    if (waiting.count > 0)
        waiting_token = rte_rcu_qsbr_start(rcu_state);
    return waiting.count > 0;
}

void rcu_synchronize(void)
{
    uint64_t token = rte_rcu_qsbr_start(rcu_state);
    uint64_t spin_until = clock_now_ns() + SPIN_NS;

    while (!rte_rcu_qsbr_check(rcu_state, token, false)) {
        if (clock_now_ns() > spin_until)
            nanosleep(&(struct timespec){.tv_nsec = SPIN_NS}, NULL);
    }
}

void rcu_switch_snapshot(void)
{
    rcu_latest_snapshot = rcu_snapshot = !rcu_snapshot;
    rcu_synchronize();
}

void rcu_reader_wait_out_pause(unsigned reader)
{
    do {
        rte_rcu_qsbr_thread_offline(rcu_state, reader);
        while (rcu_is_pausing)
            sched_yield();
        rte_rcu_qsbr_thread_online(rcu_state, reader);
    } while (rcu_is_pausing);
}

void rcu_pause_readers(void)
{
    rcu_is_pausing = true;
    rcu_synchronize();
}

void rcu_resume_readers(void)
{
    rcu_is_pausing = false;
}
