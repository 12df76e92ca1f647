#include "ports/drivers/mbuf_pools.h"

#include <rte_errno.h>
#include <sys/queue.h>

#include <knit/dpdk_budget.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "ports/drivers/growing_pool.h"

#define LEAST_GROWTH 1024
#define MOST_TIMES_THE_NEED 4 /* to which a pool that keeps running out may grow */
#define SPARE_RINGS 4         /* in a fixed pool, so that not every new port outgrows it */

struct pool {
    SLIST_ENTRY(pool) siblings;
    struct rte_mempool *mbufs;
    unsigned n_receiving;
    bool is_fixed;
    bool is_retired; /* its device has gone, but other devices' rings may still hold its mbufs */
};

static SLIST_HEAD(, pool) pools;
static struct pool *first;
static unsigned n_for_threads;
static unsigned n_sending;

static unsigned need_of(const struct pool *pool)
{
    return n_for_threads + pool->n_receiving + n_sending;
}

static bool report_lack(unsigned n_mbufs, struct error *error)
{
    return ERROR_SET(error, "cannot allocate %u mbufs: %s; lower --mbufs, or %s", n_mbufs,
                     rte_strerror(rte_errno),
                     rte_eal_has_hugepages() ? "add hugepages or -- --no-huge" : "raise -m");
}

static struct pool *create(int numa_node, unsigned n_mbufs)
{
    struct rte_mempool *mbufs = growing_pool_create(numa_node, n_mbufs);
    struct pool *pool;

    if (!mbufs)
        return NULL;
    pool = memory_zeroed(sizeof *pool);
    pool->mbufs = mbufs;
    SLIST_INSERT_HEAD(&pools, pool, siblings);
    return pool;
}

static struct pool *create_near(int numa_node, unsigned n_mbufs)
{
    struct pool *pool = create(numa_node, n_mbufs);

    return pool || numa_node == SOCKET_ID_ANY ? pool : create(SOCKET_ID_ANY, n_mbufs);
}

static void destroy(struct pool *pool)
{
    SLIST_REMOVE(&pools, pool, pool, siblings);
    growing_pool_destroy(pool->mbufs);
    free(pool);
}

struct rte_mempool *mbuf_pools_start(int numa_node, unsigned n_mbufs, unsigned n_needed, struct error *error)
{
    n_for_threads = n_needed;
    first = create_near(numa_node, n_mbufs);
    return first || report_lack(n_mbufs, error) ? first->mbufs : NULL;
}

void mbuf_pools_stop(void)
{
    while (!SLIST_EMPTY(&pools))
        destroy(SLIST_FIRST(&pools));
    first = NULL;
}

static struct pool *shared_pool(int numa_node)
{
    struct pool *pool;

    if (numa_node == SOCKET_ID_ANY || !rte_eal_has_hugepages() || rte_socket_count() < 2)
        return first;
    SLIST_FOREACH(pool, &pools, siblings)
    {
        if (!pool->is_fixed && pool->mbufs->socket_id == numa_node)
            return pool;
    }
    pool = create(numa_node, n_for_threads + n_sending);
    if (!pool)
        LOG_WARNING("NUMA node %d has no hugepages for mbufs, so another node's are used; reserve some there",
                    numa_node);
    return pool ? pool : first;
}

struct rte_mempool *mbuf_pools_for_node(int numa_node)
{
    return first ? shared_pool(numa_node)->mbufs : NULL;
}

/* A device that returns often finds its old pool, which it may map anew. */
static struct pool *fixed_pool(int numa_node, unsigned n_mbufs)
{
    struct pool *pool;

    SLIST_FOREACH(pool, &pools, siblings)
    {
        if (pool->is_retired && pool->mbufs->size >= n_mbufs &&
            (numa_node == SOCKET_ID_ANY || pool->mbufs->socket_id == numa_node)) {
            pool->is_retired = false;
            return pool;
        }
    }
    return create_near(numa_node, n_mbufs);
}

static void free_retired(void)
{
    for (struct pool *pool = SLIST_FIRST(&pools), *next; pool; pool = next) {
        next = SLIST_NEXT(pool, siblings);
        if (pool->is_retired && rte_mempool_full(pool->mbufs))
            destroy(pool);
    }
}

static bool meet_needs(struct error *error)
{
    const struct pool *pool;

    SLIST_FOREACH(pool, &pools, siblings)
    {
        const unsigned n_missing = need_of(pool) - MIN(need_of(pool), pool->mbufs->size);

        if (!pool->is_fixed && n_missing > 0 && !growing_pool_add(pool->mbufs, n_missing))
            return report_lack(n_missing, error);
    }
    return true;
}

bool mbuf_pools_claim(struct pool_claim *claim, struct error *error)
{
    const unsigned n_if_fixed = n_for_threads + claim->n_receiving + n_sending +
                                (1 + SPARE_RINGS) * MAX(claim->n_sending, DPDK_QUEUE_SIZE);
    struct pool *pool;

    free_retired();
    pool = claim->is_fixed ? fixed_pool(claim->numa_node, n_if_fixed) : shared_pool(claim->numa_node);
    if (!pool)
        return report_lack(n_if_fixed, error);
    pool->is_fixed = claim->is_fixed;
    pool->n_receiving += claim->n_receiving;
    n_sending += claim->n_sending;
    claim->pool = pool->mbufs;
    if (meet_needs(error))
        return true;
    mbuf_pools_release(claim);
    return false;
}

static struct pool *pool_of(const struct pool_claim *claim)
{
    struct pool *pool = SLIST_FIRST(&pools);

    while (pool->mbufs != claim->pool)
        pool = SLIST_NEXT(pool, siblings);
    return pool;
}

void mbuf_pools_release(struct pool_claim *claim)
{
    if (!claim->pool)
        return;
    pool_of(claim)->n_receiving -= claim->n_receiving;
    pool_of(claim)->is_retired = claim->is_fixed;
    n_sending -= claim->n_sending;
    claim->pool = NULL;
}

bool mbuf_pools_is_outgrown(const struct pool_claim *claim)
{
    return claim->is_fixed && need_of(pool_of(claim)) > claim->pool->size;
}

void mbuf_pools_watch(int doorbell)
{
    growing_pool_doorbell = doorbell;
}

void mbuf_pools_relieve(void)
{
    const struct pool *pool;

    SLIST_FOREACH(pool, &pools, siblings)
    {
        const unsigned size = pool->mbufs->size;
        const unsigned room = MAX(size, MOST_TIMES_THE_NEED * need_of(pool)) - size;
        const unsigned more = pool->is_fixed ? 0 : MIN(room, MAX(LEAST_GROWTH, size / 2));

        if (!growing_pool_has_run_out(pool->mbufs))
            continue;
        if (more > 0 && growing_pool_add(pool->mbufs, more))
            LOG_WARNING(
                "a pool of %u mbufs has run out, and has grown to %u; raise --mbufs to start with more", size,
                pool->mbufs->size);
        else
            LOG_WARNING("a pool of %u mbufs has run out, and cannot grow; raise --mbufs", size);
    }
}

uint64_t mbuf_pools_count_shortages(void)
{
    return growing_pool_count_shortages();
}
