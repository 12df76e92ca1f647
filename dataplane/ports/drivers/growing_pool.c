#include "ports/drivers/growing_pool.h"

#include <pthread.h>
#include <rte_errno.h>
#include <rte_mbuf.h>
#include <sys/eventfd.h>

#include "lib/memory.h"

#define CACHE_SIZE 256

struct stack {
    pthread_mutex_t lock; /* a thread takes it once for each cacheful */
    void **mbufs;
    unsigned count;
    atomic_bool has_run_out;
    bool is_ending;
};

atomic_int growing_pool_doorbell = -1;

static _Atomic uint64_t n_shortages;

static int create_stack(struct rte_mempool *pool)
{
    struct stack *stack = pool->pool_data = memory_aligned(sizeof *stack);

    stack->lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    return 0;
}

static void destroy_stack(struct rte_mempool *pool)
{
    struct stack *stack = pool->pool_data;

    free(stack->mbufs);
    free(stack);
}

static int push(struct rte_mempool *pool, void *const *mbufs, unsigned n)
{
    struct stack *stack = pool->pool_data;

    pthread_mutex_lock(&stack->lock);
    memcpy(stack->mbufs + stack->count, mbufs, n * sizeof *mbufs);
    stack->count += n;
    pthread_mutex_unlock(&stack->lock);
    return 0;
}

static int pop(struct rte_mempool *pool, void **mbufs, unsigned n)
{
    struct stack *stack = pool->pool_data;
    bool has_enough;

    pthread_mutex_lock(&stack->lock);
    has_enough = stack->count >= n;
    if (has_enough) {
        stack->count -= n;
        memcpy(mbufs, stack->mbufs + stack->count, n * sizeof *mbufs);
    }
    pthread_mutex_unlock(&stack->lock);
    if (has_enough)
        return 0;
    n_shortages += !stack->is_ending;
    if (growing_pool_doorbell >= 0 && !atomic_exchange(&stack->has_run_out, true))
        eventfd_write(growing_pool_doorbell, 1);
    return -ENOBUFS;
}

static unsigned count_free(const struct rte_mempool *pool)
{
    struct stack *stack = pool->pool_data;
    unsigned count;

    pthread_mutex_lock(&stack->lock);
    count = stack->count;
    pthread_mutex_unlock(&stack->lock);
    return count;
}

struct enrolment {
    rte_mempool_populate_obj_cb_t *enrol;
    void *context;
};

/* DPDK would make the object an mbuf only after it has joined the pool, where a worker may take it at once.
 */
static void add_mbuf(struct rte_mempool *pool, void *context, void *object, rte_iova_t iova)
{
    const struct enrolment *enrolment = context;

    enrolment->enrol(pool, enrolment->context, object, iova);
    rte_pktmbuf_init(pool, NULL, object, 0);
}

static int populate(struct rte_mempool *pool, unsigned most, void *address, rte_iova_t iova, size_t size,
                    rte_mempool_populate_obj_cb_t *enrol, void *context)
{
    return rte_mempool_op_populate_default(pool, most, address, iova, size, add_mbuf,
                                           &(struct enrolment){enrol, context});
}

static void free_zone(struct rte_mempool_memhdr *chunk, void *zone)
{
    rte_memzone_free(zone);
}

static void make_room(struct stack *stack, unsigned n_mbufs)
{
    pthread_mutex_lock(&stack->lock);
    stack->mbufs = memory_resize(stack->mbufs, n_mbufs * sizeof *stack->mbufs);
    pthread_mutex_unlock(&stack->lock);
}

bool growing_pool_add(struct rte_mempool *pool, unsigned n_mbufs)
{
    static unsigned n_zones;
    const size_t size = (size_t)(n_mbufs + 1) * (pool->header_size + pool->elt_size + pool->trailer_size);
    const struct rte_memzone *zone;
    char name[RTE_MEMZONE_NAMESIZE];
    int result;

    snprintf(name, sizeof name, "mbufs %u", n_zones++);
    /* No mbuf lies across the end of a hugepage, which wastes up to one on each. */
    zone = rte_memzone_reserve(name, size + size / 512, pool->socket_id, 0);
    if (!zone)
        return false;
    pool->size = pool->populated_size + n_mbufs;
    make_room(pool->pool_data, pool->size);
    result = rte_eal_has_hugepages() ? rte_mempool_populate_virt(pool, zone->addr, zone->len,
                                                                 zone->hugepage_sz, free_zone, (void *)zone)
                                     : rte_mempool_populate_iova(pool, zone->addr, zone->iova, zone->len,
                                                                 free_zone, (void *)zone);
    pool->size = pool->populated_size;
    rte_errno = -MIN(result, 0);
    return result > 0;
}

static struct rte_mempool *create_empty(int numa_node, unsigned n_mbufs)
{
    static const struct rte_mempool_ops ops = {"knit", create_stack, destroy_stack,       push,
                                               pop,    count_free,   .populate = populate};
    static unsigned n_pools;
    char name[RTE_MEMPOOL_NAMESIZE];
    struct rte_mempool *pool;

    if (n_pools == 0)
        rte_mempool_register_ops(&ops);
    snprintf(name, sizeof name, "pool %u", n_pools++);
    /* Keeping each mbuf within one small page would double their cost. Addresses are virtual there anyway. */
    pool = rte_mempool_create_empty(name, n_mbufs, sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE,
                                    CACHE_SIZE, sizeof(struct rte_pktmbuf_pool_private), numa_node,
                                    rte_eal_has_hugepages() ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    if (!pool)
        return NULL;
    rte_mempool_set_ops_byname(pool, ops.name, NULL);
    create_stack(pool);
    pool->flags |= RTE_MEMPOOL_F_POOL_CREATED;
    rte_pktmbuf_pool_init(pool, NULL);
    return pool;
}

void growing_pool_destroy(struct rte_mempool *pool)
{
    ((struct stack *)pool->pool_data)->is_ending = true; /* DPDK asks for every mbuf, even those in caches */
    rte_mempool_free(pool);
}

struct rte_mempool *growing_pool_create(int numa_node, unsigned n_mbufs)
{
    struct rte_mempool *pool = create_empty(numa_node, n_mbufs);
    int cause;

    if (!pool || growing_pool_add(pool, n_mbufs))
        return pool;
    cause = rte_errno;
    growing_pool_destroy(pool);
    rte_errno = cause;
    return NULL;
}

bool growing_pool_has_run_out(struct rte_mempool *pool)
{
    return atomic_exchange(&((struct stack *)pool->pool_data)->has_run_out, false);
}

uint64_t growing_pool_count_shortages(void)
{
    return n_shortages;
}
