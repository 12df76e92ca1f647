/* Read-copy-update between the control thread, which alone writes, and the forwarding threads.
 *
 * What a transaction can change is published twice, in an array with a place for each of two snapshots.
 * A reader keeps to one snapshot from one quiescent state to the next. At rest both are the same. A commit
 * writes to the snapshot that is not in use, sends the readers there, and then brings the other up to date.
 */
#pragma once

#include <rte_rcu_qsbr.h>
#include <stdbool.h>

#include <knit/util.h>

#define RCU_MAX_READERS 64
#define RCU_SNAPSHOTS 2

extern struct rte_rcu_qsbr *rcu_state;
extern atomic_bool rcu_is_pausing;
extern atomic_uint rcu_latest_snapshot;

/* The one that this thread reads. The control thread's is always the latest. */
extern _Thread_local unsigned rcu_snapshot __attribute__((tls_model("local-exec")));

#define RCU_OBSERVE(places) OBSERVE(&(places)[rcu_snapshot])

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
    rcu_snapshot = rcu_latest_snapshot;
}

static inline void rcu_reader_offline(unsigned reader)
{
    rte_rcu_qsbr_thread_offline(rcu_state, reader);
}

void rcu_reader_register(unsigned reader);

/* Whether some grace period waits for the reader's next quiescent state. */
static inline bool rcu_reader_is_awaited(unsigned reader)
{
    return __atomic_load_n(&rcu_state->token, __ATOMIC_ACQUIRE) !=
           __atomic_load_n(&rcu_state->qsbr_cnt[reader].cnt, __ATOMIC_RELAXED);
}

/* The reader holds no pointer to published data at this moment. */
static inline void rcu_reader_quiescent(unsigned reader)
{
    rte_rcu_qsbr_quiescent(rcu_state, reader);
    if (UNLIKELY(rcu_is_pausing))
        rcu_reader_wait_out_pause(reader);
    rcu_snapshot = rcu_latest_snapshot;
}

/* Has rcu_reclaim() call release(object) once no reader can still hold the object. */
void rcu_defer(void (*release)(void *object), void *object);

/* Releases what it can without waiting, and nothing while a task is suspended. True if more remains. */
bool rcu_reclaim(void);

/* Waits until every reader has left the burst that it is in, and so sees all that was published. */
void rcu_synchronize(void);

/* Sends the readers to the other snapshot, and waits until none is left in this one. */
void rcu_switch_snapshot(void);

/* Readers wait between two bursts from the one call to the other, so that they see all that is published
 * meanwhile or none of it. Frames queue up in the ports, so keep it short. */
void rcu_pause_readers(void);
void rcu_resume_readers(void);
