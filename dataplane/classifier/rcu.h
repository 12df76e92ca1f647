/* Read-copy-update between the control thread, which alone writes, and the forwarding threads. */
#pragma once

#include <rte_rcu_qsbr.h>
#include <stdbool.h>

#include <knit/util.h>

#define RCU_MAX_READERS 64

extern struct rte_rcu_qsbr *rcu_state;
extern atomic_bool rcu_is_pausing;

void rcu_init(void);

/* Runs what is still deferred. No reader may be online. */
void rcu_finish(void);

void rcu_reader_wait_out_pause(unsigned reader);

/* A reader starts offline, and may use published data only while it is online. */
static inline void rcu_reader_online(unsigned reader)
{
    rte_rcu_qsbr_thread_online(rcu_state, reader);
    if (UNLIKELY(rcu_is_pausing))
        rcu_reader_wait_out_pause(reader);
}

static inline void rcu_reader_offline(unsigned reader)
{
    rte_rcu_qsbr_thread_offline(rcu_state, reader);
}

void rcu_reader_register(unsigned reader);

/* The reader holds no pointer to published data at this moment. */
static inline void rcu_reader_quiescent(unsigned reader)
{
    rte_rcu_qsbr_quiescent(rcu_state, reader);
    if (UNLIKELY(rcu_is_pausing))
        rcu_reader_wait_out_pause(reader);
}

/* Has rcu_reclaim() call release(object) once no reader can still hold the object. */
void rcu_defer(void (*release)(void *object), void *object);

/* Releases what it can without waiting. True if more remains. */
bool rcu_reclaim(void);

/* Waits until every reader has left the burst that it is in, and so sees all that was published. */
void rcu_synchronize(void);

/* Readers wait between two bursts from the one call to the other, so that they see all that is published
 * meanwhile or none of it. Frames queue up in the ports, so keep it short. */
void rcu_pause_readers(void);
void rcu_resume_readers(void);
