/* A function with a stack of its own, which takes turns with its caller on one thread. */
#pragma once

struct coroutine;

/* `body` starts at the first coroutine_resume(), and never returns. */
struct coroutine *coroutine_create(void (*body)(void));
void coroutine_destroy(struct coroutine *coroutine);

/* Returns when the body has called coroutine_suspend(). */
void coroutine_resume(struct coroutine *coroutine);
void coroutine_suspend(struct coroutine *coroutine);
