#include "mbufs.h"

#include <errno.h>
#include <rte_mbuf.h>

#include "lib/memory.h"
#include "ports/drivers/eal.h"
#include "script.h"
#include "wrap.h"

#define HEADER_SIZE RTE_CACHE_LINE_SIZE /* a pool's own, before each object */
#define MBUF_SIZE (sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE)

static struct rte_mempool *only_pool;
static unsigned n_in_use;
static unsigned limit;
static uint8_t filling;

static int take(struct rte_mempool *pool, void **mbufs, unsigned n)
{
    if (n_in_use + n > limit)
        return -ENOBUFS;
    for (unsigned i = 0; i < n; i++) {
        uint8_t *block = memory_checked(aligned_alloc(RTE_CACHE_LINE_SIZE, HEADER_SIZE + MBUF_SIZE));

        mbufs[i] = (uint8_t *)memset(block, filling, HEADER_SIZE + MBUF_SIZE) + HEADER_SIZE;
        rte_pktmbuf_init(pool, NULL, mbufs[i], 0);
    }
    n_in_use += n;
    return 0;
}

static int give_back(struct rte_mempool *pool, void *const *mbufs, unsigned n)
{
    for (unsigned i = 0; i < n; i++)
        free((uint8_t *)mbufs[i] - HEADER_SIZE);
    n_in_use -= n;
    return 0;
}

static int prepare(struct rte_mempool *pool)
{
    return 0;
}

static unsigned count_free(const struct rte_mempool *pool)
{
    return pool->size - n_in_use;
}

WRAP(struct rte_mempool *, eal_start, const struct eal_settings *settings, struct error *error)
{
    static const struct rte_mempool_ops ops = {
        .name = "heap", .alloc = prepare, .enqueue = give_back, .dequeue = take, .get_count = count_free};
    struct rte_mempool *pool = only_pool;

    if (!pool) {
        only_pool = pool = memory_aligned(sizeof *pool + sizeof(struct rte_pktmbuf_pool_private));
        *pool = (struct rte_mempool){.size = MBUFS_USUAL_LIMIT,
                                     .elt_size = MBUF_SIZE,
                                     .header_size = HEADER_SIZE,
                                     .private_data_size = sizeof(struct rte_pktmbuf_pool_private),
                                     .ops_index = rte_mempool_register_ops(&ops)};
        rte_pktmbuf_pool_init(pool, NULL);
    }
    limit = MBUFS_USUAL_LIMIT;
    filling = 0;
    return pool;
}

WRAP(void, rte_mempool_walk, void (*visit)(struct rte_mempool *, void *), void *context)
{
    visit(only_pool, context);
}

WRAP(void, eal_stop, void)
{
    REQUIRE(n_in_use == 0);
}

void mbufs_fill_with(uint8_t byte)
{
    filling = byte;
}

void mbufs_limit(unsigned count)
{
    limit = count;
}
