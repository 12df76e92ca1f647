/* An event loop on a thread of its own, for work that must not wait for the rest of the program. One thread,
 * the owner, calls these functions. */
#pragma once

#include <event2/event.h>

#include "lib/error.h"

struct loop_thread;

/* The name, of at most 15 bytes, outlives it. The owner may use the loop while the thread is not running. */
struct loop_thread *loop_thread_create(const char *name, struct error *error);
struct event_base *loop_thread_loop(const struct loop_thread *thread);

/* It runs on the owner's CPUs, ahead of ordinary threads if the system allows that. */
bool loop_thread_start(struct loop_thread *thread, struct error *error);
bool loop_thread_is_real_time(const struct loop_thread *thread);

/* Runs the function on the thread and waits for it. If the thread is not running, the owner runs it. */
void loop_thread_call(struct loop_thread *thread, void (*function)(void *context), void *context);

/* Does nothing if it is not running. */
void loop_thread_stop(struct loop_thread *thread);

/* It has stopped, and the owner has freed its own events. */
void loop_thread_destroy(struct loop_thread *thread);
