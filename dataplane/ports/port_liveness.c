#include "ports/port_liveness.h"

#include <pthread.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/loop_thread.h"
#include "lib/memory.h"

struct port_liveness {
    struct tables *tables;
    _Atomic(struct agent *) agent;
    int news;

    /* The rest is used only with a watcher. */
    struct port_watcher *watcher;
    struct loop_thread *thread;
    int doorbell;
    struct event *rung;
    pthread_mutex_t lock; /* for the list, and so that the watcher hears the latest value last */
    LIST_HEAD(, switch_port) ports;
};

static void tell_watcher(struct port_watcher *watcher, struct switch_port *port)
{
    if (atomic_exchange(&port->has_news_for_watcher, false))
        watcher->on_liveness(watcher, port->port.number, port->port.live);
}

static void on_rung(int fd, short events, void *context)
{
    struct port_liveness *liveness = context;
    struct switch_port *port;
    eventfd_t rings;

    eventfd_read(fd, &rings);
    pthread_mutex_lock(&liveness->lock);
    LIST_FOREACH (port, &liveness->ports, watched)
        tell_watcher(liveness->watcher, port);
    pthread_mutex_unlock(&liveness->lock);
}

static bool start_thread(struct port_liveness *liveness, struct error *error)
{
    liveness->doorbell = doorbell_open(error);
    if (liveness->doorbell < 0 || !(liveness->thread = loop_thread_create("offload-live", error)))
        return false;
    liveness->rung = memory_checked(event_new(loop_thread_loop(liveness->thread), liveness->doorbell,
                                              EV_READ | EV_PERSIST, on_rung, liveness));
    event_add(liveness->rung, NULL);
    return loop_thread_start(liveness->thread, error);
}

struct port_liveness *port_liveness_create(struct tables *tables, struct port_watcher *watcher, int news,
                                           struct error *error)
{
    struct port_liveness *liveness = memory_zeroed(sizeof *liveness);

    *liveness = (struct port_liveness){tables, .news = news, .watcher = watcher, .doorbell = -1};
    pthread_mutex_init(&liveness->lock, NULL);
    if (!watcher || start_thread(liveness, error))
        return liveness;
    port_liveness_destroy(liveness);
    return NULL;
}

void port_liveness_destroy(struct port_liveness *liveness)
{
    if (liveness->thread) {
        loop_thread_stop(liveness->thread);
        event_free(liveness->rung);
        loop_thread_destroy(liveness->thread);
    }
    if (liveness->doorbell >= 0)
        close(liveness->doorbell);
    pthread_mutex_destroy(&liveness->lock);
    free(liveness);
}

void port_liveness_set_agent(struct port_liveness *liveness, struct agent *agent)
{
    liveness->agent = agent;
}

void port_liveness_add(struct port_liveness *liveness, struct switch_port *port)
{
    port->liveness = liveness;
    pthread_mutex_lock(&liveness->lock);
    LIST_INSERT_HEAD(&liveness->ports, port, watched);
    pthread_mutex_unlock(&liveness->lock);
}

void port_liveness_remove(struct switch_port *port)
{
    port_liveness_settle(port);
    pthread_mutex_lock(&port->liveness->lock);
    LIST_REMOVE(port, watched);
    pthread_mutex_unlock(&port->liveness->lock);
}

void port_liveness_settle(struct switch_port *port)
{
    struct port_liveness *liveness = port->liveness;

    if (!liveness->watcher)
        return;
    pthread_mutex_lock(&liveness->lock);
    tell_watcher(liveness->watcher, port);
    pthread_mutex_unlock(&liveness->lock);
}

void port_liveness_set_fault(struct switch_port *port, enum port_fault fault, bool is_present)
{
    struct port_liveness *liveness = port->liveness;
    struct agent *agent;

    if (!switch_port_set_fault(port, fault, is_present, liveness->tables))
        return;
    if (fault & PORT_FAULTS_OF_LINK && (agent = liveness->agent))
        agent_recheck_links(agent);
    if (liveness->watcher) {
        port->has_news_for_watcher = true;
        eventfd_write(liveness->doorbell, 1);
    }
    port_liveness_post_news(port);
}

/* The count rises first and falls last, so that a group never overlooks its last resort. */
void port_liveness_set_drained(struct switch_port *port, struct port_map *ports, bool is_drained)
{
    if (is_drained == ((port->faults & PORT_FAULT_DRAINED) != 0))
        return;
    ports->n_drained += is_drained;
    port_liveness_set_fault(port, PORT_FAULT_DRAINED, is_drained);
    ports->n_drained -= !is_drained;
}

void port_liveness_post_news(struct switch_port *port)
{
    port->has_news = true;
    eventfd_write(port->liveness->news, 1);
}
