#include "bridge/learner.h"

#include <stdlib.h>

#include "lib/memory.h"
#include "lib/task.h"
#include "pipeline/lesson_queue.h"

/* In one turn, so that a flood of new addresses leaves time for requests. */
#define LESSONS_PER_TURN 256

struct learner {
    struct pipeline *pipeline;
    struct task task;
    struct event *waiting; /* not pending while the task has yet to run */
    void (*on_change)(void *context);
    void *context;
};

static void apply_some(struct learner *learner)
{
    const struct fabric *fabric = learner->pipeline->fabric;
    struct queued_lesson *queued;

    for (unsigned i = 0; i < LESSONS_PER_TURN && (queued = handoff_take(fabric->lessons)); i++) {
        count_add(&learner->pipeline->lessons[lesson_apply(&queued->lesson, fabric->tables)], 1);
        free(queued);
        task_yield();
    }
    learner->on_change(learner->context);
}

static void run(struct task *task)
{
    struct learner *learner = CONTAINER_OF(task, struct learner, task);

    apply_some(learner);
    event_add(learner->waiting, NULL);
}

static void on_waiting(int fd, short events, void *learner)
{
    task_submit(&((struct learner *)learner)->task);
}

struct learner *learner_create(struct event_base *loop, struct pipeline *pipeline,
                               void (*on_change)(void *context), void *context)
{
    struct learner *learner = memory_zeroed(sizeof *learner);

    *learner = (struct learner){pipeline, {run}, .on_change = on_change, context};
    learner->waiting = memory_checked(
        event_new(loop, handoff_descriptor(pipeline->fabric->lessons), EV_READ, on_waiting, learner));
    event_add(learner->waiting, NULL);
    return learner;
}

void learner_destroy(struct learner *learner)
{
    task_cancel(&learner->task);
    event_free(learner->waiting);
    free(learner);
}

void learner_catch_up(struct learner *learner)
{
    struct pipeline *pipeline = learner->pipeline;

    if (pipeline->has_sent_lessons && !task_is_suspended() && !pipeline->fabric->tables->journal.is_open) {
        pipeline->has_sent_lessons = false;
        apply_some(learner);
    }
}
