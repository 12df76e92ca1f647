#include "lib/coroutine.h"

#include <stdbool.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "lib/memory.h"

/* The sanitizers have to be told of every change of stack. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#define FOR_ASAN(statement) statement
#else
#define FOR_ASAN(statement)
#endif

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define FOR_TSAN(statement) statement
#else
#define FOR_TSAN(statement)
#endif

#define STACK_SIZE ((size_t)8 << 20) /* as the main thread's; only what is used takes memory */
#define GUARD_SIZE ((size_t)64 << 10)

struct side {
    ucontext_t context;
    const void *stack;
    size_t stack_size;
    void *fiber;
};

struct coroutine {
    struct side inside;
    struct side outside;
    void (*body)(void);
};

static struct coroutine *resumed; /* makecontext() cannot pass a pointer */

/* Not with swapcontext(), of which AddressSanitizer warns. */
static void switch_sides(struct side *from, struct side *to)
{
    volatile bool has_left = false;
    FOR_ASAN(void *fake_stack = NULL);

    getcontext(&from->context);
    if (!has_left) {
        has_left = true;
        FOR_ASAN(__sanitizer_start_switch_fiber(&fake_stack, to->stack, to->stack_size));
        FOR_TSAN(from->fiber = __tsan_get_current_fiber());
        FOR_TSAN(__tsan_switch_to_fiber(to->fiber, 0));
        setcontext(&to->context);
    }
    FOR_ASAN(__sanitizer_finish_switch_fiber(fake_stack, &to->stack, &to->stack_size));
}

static void enter(void)
{
    FOR_ASAN(__sanitizer_finish_switch_fiber(NULL, &resumed->outside.stack, &resumed->outside.stack_size));
    resumed->body();
    abort();
}

struct coroutine *coroutine_create(void (*body)(void))
{
    struct coroutine *coroutine = memory_zeroed(sizeof *coroutine);
    struct side *inside = &coroutine->inside;
    void *stack =
        mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

    inside->stack = memory_checked(stack == MAP_FAILED ? NULL : stack);
    inside->stack_size = STACK_SIZE;
    FOR_TSAN(inside->fiber = __tsan_create_fiber(0));
    madvise(stack, STACK_SIZE, MADV_NOHUGEPAGE);
    mprotect(stack, GUARD_SIZE, PROT_NONE);
    coroutine->body = body;
    getcontext(&inside->context);
    inside->context.uc_stack = (stack_t){.ss_sp = (void *)inside->stack, .ss_size = STACK_SIZE};
    makecontext(&inside->context, enter, 0);
    return coroutine;
}

void coroutine_destroy(struct coroutine *coroutine)
{
    FOR_TSAN(__tsan_destroy_fiber(coroutine->inside.fiber));
    munmap((void *)coroutine->inside.stack, STACK_SIZE);
    free(coroutine);
}

void coroutine_resume(struct coroutine *coroutine)
{
    resumed = coroutine;
    switch_sides(&coroutine->outside, &coroutine->inside);
}

void coroutine_suspend(struct coroutine *coroutine)
{
    switch_sides(&coroutine->inside, &coroutine->outside);
}
