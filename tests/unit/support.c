#include "support.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <knit/bytes.h>

#include "base/rcu.h"
#include "lib/hash_set.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "ports/drivers/eal.h"

struct rte_mempool *pool;

static uint64_t random_state;

void random_start(uint64_t seed)
{
    const char *shift = getenv("KNIT_SEED");

    random_state = hash_mix(seed + 1, shift ? strtoull(shift, NULL, 10) << 32 : 0);
}

uint64_t random_bits(void)
{
    random_state += UINT64_C(0xa0761d6478bd642f);
    return hash_mix(hash_mix(random_state, 0), random_state);
}

unsigned random_below(unsigned limit)
{
    return (unsigned)((random_bits() >> 32) * limit >> 32);
}

void match_add(struct match *match, enum field_id id, uint64_t value, uint64_t mask)
{
    uint8_t value_bytes[FIELD_MAX_SIZE] = {0};
    uint8_t mask_bytes[FIELD_MAX_SIZE] = {0};
    unsigned size = MIN(fields[id].size, sizeof value);

    store_be(value_bytes, size, value);
    store_be(mask_bytes, size, mask);
    field_add_to_match(&fields[id], match, value_bytes, mask_bytes);
}

int start_rcu(void **state)
{
    hash_seed = UINT64_C(0xc2b2ae3d27d4eb4f); /* fixed, so that a failure can be repeated */
    rcu_init();
    return 0;
}

int stop_rcu(void **state)
{
    rcu_finish();
    return 0;
}

int start_dpdk(void **state)
{
    struct text_list options = {0};
    cpu_set_t none = {0};
    struct error error;

    text_list_add(&options, "--no-huge");
    pool =
        eal_start(&(struct eal_settings){.n_threads = 1, .polling_cpus = &none, .options = &options}, &error);
    text_list_clear(&options);
    if (!pool)
        print_error("%s\n", error.text);
    return pool ? start_rcu(state) : -1;
}

int stop_dpdk(void **state)
{
    unsigned leaked = rte_mempool_in_use_count(pool);

    stop_rcu(state);
    eal_stop();
    if (leaked) {
        print_error("%u mbufs have leaked\n", leaked);
        exit(EXIT_FAILURE); /* cmocka does not count a failed group teardown */
    }
    return 0;
}

size_t bytes_from_hex(const char *hex, uint8_t *bytes)
{
    size_t size = 0;

    for (hex += strspn(hex, " "); *hex; hex += 2 + strspn(hex + 2, " "))
        bytes[size++] = (uint8_t)strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
    return size;
}

struct rte_mbuf *frame_before_guard_page(const uint8_t *bytes, size_t size)
{
    static struct rte_mbuf frame;
    static uint8_t *page;
    size_t page_size = (size_t)getpagesize();

    if (!page) {
        page = memory_reserve(2 * page_size);
        assert_int_equal(mprotect(page + page_size, page_size, PROT_NONE), 0);
    }
    memcpy(page + page_size - size, bytes, size);
    frame = (struct rte_mbuf){.buf_addr = page + page_size - size - RTE_PKTMBUF_HEADROOM,
                              .buf_len = RTE_PKTMBUF_HEADROOM + size,
                              .data_off = RTE_PKTMBUF_HEADROOM,
                              .data_len = size,
                              .pkt_len = size,
                              .nb_segs = 1};
    return &frame;
}

void work_start(void)
{
    task_countdown = INT_MAX;
}

unsigned work_count(void)
{
    return INT_MAX - task_countdown;
}
