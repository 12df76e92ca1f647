/* The forwarding threads. With polling CPUs there is one on each, which never sleeps; without, there is
 * one that sleeps whenever it has nothing to do. */
#pragma once

#include <sched.h>

#include "ports/workers/switch_port.h"

struct workers;

static inline unsigned workers_needed(const cpu_set_t *polling_cpus)
{
    return MAX(1, CPU_COUNT(polling_cpus));
}

/* Worker N runs `pipelines[N]`. `device_gone` is an eventfd, written when a worker finds one dead. */
struct workers *workers_create(const cpu_set_t *polling_cpus, struct pipeline **pipelines, int device_gone,
                               struct error *error);
bool workers_start(struct workers *workers, struct error *error);
void workers_stop(struct workers *workers);
void workers_destroy(struct workers *workers);

unsigned workers_count(const struct workers *workers);

/* The mbufs that they hold for Linux to receive into, and the frames that wait for them to send. */
unsigned workers_count_posted(const struct workers *workers);
unsigned workers_count_passing(const struct workers *workers);

/* A port that they can send on, as yet without a device. Release it with switch_port_destroy(). */
struct switch_port *workers_create_port(struct workers *workers, const struct port_spec *spec);

struct worker_facts {
    int cpu; /* -1 if it may sleep */
    int numa_node;
    const struct work_done *done;
};

struct worker_facts workers_describe(const struct workers *workers, unsigned worker);

/* Has the worker receive from the queue, which has none. Its port has a device. */
bool workers_attach(struct workers *workers, unsigned worker, struct receive_queue *queue,
                    struct error *error);

/* The queue's worker may use it until a grace period has passed. */
void workers_detach(struct workers *workers, struct receive_queue *queue, const struct device *device);

/* Returns once the frames that workers have passed to each other so far have been given to their devices. */
void workers_flush_inboxes(const struct workers *workers);

/* While the workers are paused: the port has got a shaper, is about to lose it, or has had it changed. */
void workers_add_shaper(struct workers *workers, struct switch_port *port);
void workers_remove_shaper(struct workers *workers, struct switch_port *port);
void workers_note_shaper_change(struct workers *workers);

/* For the agent's thread. Takes over the frame, which worker 0 sends past the port's queues and
 * configuration. */
void workers_send_first(struct workers *workers, struct agent_frame *frame);

/* For the control thread. Returns once worker 0 has offered those frames to their devices. */
void workers_flush_agent_frames(const struct workers *workers);
