#include "state/state_writer.h"

#include <semaphore.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/memory.h"
#include "lib/thread.h"

struct state_writer {
    struct state_file *file;
    struct state_job *job; /* NULL tells the thread to end */
    sem_t has_job;
    sem_t is_done;
    int doorbell;
    struct event *rung;
    void (*on_done)(void *context);
    void *context;
    pthread_t thread;
};

static void *run(void *context)
{
    struct state_writer *writer = context;

    pthread_setname_np(pthread_self(), "state");
    while (TEMP_FAILURE_RETRY(sem_wait(&writer->has_job)) == 0 && writer->job) {
        state_job_run(writer->job, writer->file);
        sem_post(&writer->is_done);
        eventfd_write(writer->doorbell, 1);
    }
    return NULL;
}

static void on_rung(int fd, short events, void *context)
{
    struct state_writer *writer = context;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    writer->on_done(writer->context);
}

struct state_writer *state_writer_start(struct event_base *loop, struct state_file *file,
                                        void (*on_done)(void *context), void *context, struct error *error)
{
    struct state_writer *writer = memory_zeroed(sizeof *writer);

    *writer = (struct state_writer){file, .doorbell = doorbell_open(error), .on_done = on_done, context};
    sem_init(&writer->has_job, 0, 0);
    sem_init(&writer->is_done, 0, 0);
    if (writer->doorbell < 0 || !thread_start_on(&writer->thread, -1, run, writer, error)) {
        if (writer->doorbell >= 0)
            close(writer->doorbell);
        free(writer);
        return NULL;
    }
    writer->rung = memory_checked(event_new(loop, writer->doorbell, EV_READ | EV_PERSIST, on_rung, writer));
    event_add(writer->rung, NULL);
    return writer;
}

void state_writer_stop(struct state_writer *writer)
{
    state_writer_begin(writer, NULL);
    pthread_join(writer->thread, NULL);
    event_free(writer->rung);
    close(writer->doorbell);
    free(writer);
}

void state_writer_begin(struct state_writer *writer, struct state_job *job)
{
    writer->job = job;
    sem_post(&writer->has_job);
}

bool state_writer_collect(struct state_writer *writer, bool waits)
{
    return TEMP_FAILURE_RETRY(waits ? sem_wait(&writer->is_done) : sem_trywait(&writer->is_done)) == 0;
}
