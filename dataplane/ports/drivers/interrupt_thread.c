#include "ports/drivers/interrupt_thread.h"

#include <errno.h>
#include <rte_interrupts.h>
#include <semaphore.h>
#include <string.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/memory.h"

static struct rte_intr_handle *handle; /* the thread keeps it */
static sem_t is_paused;
static sem_t may_resume;

static void wait_to_resume(void *unused)
{
    eventfd_t rings;

    if (eventfd_read(rte_intr_fd_get(handle), &rings) != 0)
        return;
    sem_post(&is_paused);
    TEMP_FAILURE_RETRY(sem_wait(&may_resume));
}

bool interrupt_thread_prepare(struct error *error)
{
    int doorbell = doorbell_open(error);

    if (doorbell < 0)
        return false;
    sem_init(&is_paused, 0, 0);
    sem_init(&may_resume, 0, 0);
    handle = memory_checked(rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE));
    return (rte_intr_fd_set(handle, doorbell) == 0 && rte_intr_type_set(handle, RTE_INTR_HANDLE_EXT) == 0 &&
            rte_intr_callback_register(handle, wait_to_resume, NULL) == 0) ||
           ERROR_SET(error, "cannot reach DPDK's interrupt thread: %s", strerror(errno));
}

void interrupt_thread_pause(void)
{
    eventfd_write(rte_intr_fd_get(handle), 1);
    TEMP_FAILURE_RETRY(sem_wait(&is_paused));
}

void interrupt_thread_resume(void)
{
    sem_post(&may_resume);
}
