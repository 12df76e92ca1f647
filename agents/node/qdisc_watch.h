/* Which Linux interfaces have a rate shaper, and whether it is holding data back.
 *
 * Reading qdiscs can wait long for the kernel's lock, so an ordinary thread does it. That wakes only when a
 * qdisc changes, or when the agent's thread asks. Neither thread waits for the other. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define QDISC_MAX_SHAPED_LINKS 4096 /* in the network namespace; others count as unshaped */

struct shaped_link {
    atomic_int index;           /* 0 while the place is free */
    atomic_bool has_netem;      /* which hides from a socket that its frames are waiting */
    atomic_bool is_congested;   /* the agent's thread may set it on suspicion, until the next reading */
    atomic_bool was_found_idle; /* by a reading since the qdisc last took a frame */

    /* The agent's thread's. */
    uint64_t clear_at; /* when none of its frames was waiting */
    uint64_t asked_at;

    /* The watching thread's. */
    uint32_t overlimits;
    struct qdisc_reading {
        bool has_shaper;
        bool has_netem;
        bool has_backlog;
        uint32_t overlimits;
    } reading;
};

struct qdisc_watch;

/* If it cannot, it logs why and returns NULL, which the other functions take for a watch that finds nothing.
 */
struct qdisc_watch *qdisc_watch_start(void);
void qdisc_watch_stop(struct qdisc_watch *watch);

/* For the agent's thread, like the next. NULL if the interface has no shaper. */
struct shaped_link *qdisc_watch_find(struct qdisc_watch *watch, int link_index);

/* Has the qdiscs read again soon. */
void qdisc_watch_ask(struct qdisc_watch *watch);
