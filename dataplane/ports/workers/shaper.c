#include "ports/workers/shaper.h"

#include "lib/memory.h"
#include "pipeline/frame.h"
#include "tables/action.h"

/* Enough to make up for a thread that sleeps in milliseconds, and sometimes wakes late. */
#define BURST_SECONDS 0.02

/* A queue holds a tenth of a second, but at least two GSO frames. */
#define BACKLOGS_PER_SECOND 10
#define MIN_BACKLOG ((uint64_t)128 << 10)
#define MAX_BACKLOG ((uint64_t)16 << 20)

struct waiting_frame {
    STAILQ_ENTRY(waiting_frame) siblings;
    uint32_t size;
    uint8_t bytes[];
};

static void set_rate(struct token_bucket *bucket, uint64_t rate, uint64_t now_ns)
{
    double bytes_per_second = (double)rate / CHAR_BIT;

    if (rate)
        token_bucket_init(bucket, bytes_per_second, bytes_per_second * BURST_SECONDS, now_ns);
}

struct shaper_queue *shaper_find(const struct shaper *shaper, uint32_t id)
{
    for (unsigned i = 0; i < shaper->n_queues; i++) {
        if (shaper->queues[i]->spec.id == id)
            return shaper->queues[i];
    }
    return NULL;
}

static struct shaper_queue *add_queue(struct shaper *shaper, uint32_t id, uint64_t now_ns)
{
    struct shaper_queue *queue = memory_aligned(sizeof *queue);
    unsigned at = shaper->n_queues++;

    for (; at > 0 && shaper->queues[at - 1]->spec.id > id; at--)
        shaper->queues[at] = shaper->queues[at - 1];
    shaper->queues[at] = queue;
    queue->created_ns = now_ns;
    STAILQ_INIT(&queue->waiting);
    return queue;
}

bool shaper_set(struct shaper *shaper, const struct queue_spec *spec, uint64_t now_ns)
{
    struct shaper_queue *queue = shaper_find(shaper, spec->id);

    if (spec->id == QUEUE_ID_ALL) {
        shaper->rate = spec->max_rate;
        set_rate(&shaper->ceiling, spec->max_rate, now_ns);
        return true;
    }
    if (!queue && shaper->n_queues == SHAPER_MAX_QUEUES)
        return false;
    if (!queue)
        queue = add_queue(shaper, spec->id, now_ns);
    queue->spec = *spec;
    set_rate(&queue->guarantee, spec->min_rate, now_ns);
    set_rate(&queue->ceiling, spec->max_rate, now_ns);
    return true;
}

struct shaper *shaper_create(uint16_t port, uint64_t now_ns)
{
    struct shaper *shaper = memory_aligned(sizeof *shaper);

    shaper_set(shaper, &(struct queue_spec){.port = port}, now_ns);
    return shaper;
}

void shaper_remove(struct shaper *shaper, struct shaper_queue *queue)
{
    struct shaper_queue *heir = shaper->queues[0];
    unsigned kept = 0;

    if (queue == heir) {
        queue->spec.min_rate = queue->spec.max_rate = 0;
        return;
    }
    STAILQ_CONCAT(&heir->waiting, &queue->waiting);
    count_add(&heir->backlog, queue->backlog);
    for (unsigned i = 0; i < shaper->n_queues; i++) {
        if (shaper->queues[i] != queue)
            shaper->queues[kept++] = shaper->queues[i];
    }
    shaper->n_queues = kept;
    free(queue);
}

static void discard_first(struct shaper_queue *queue)
{
    struct waiting_frame *first = STAILQ_FIRST(&queue->waiting);

    STAILQ_REMOVE_HEAD(&queue->waiting, siblings);
    count_add(&queue->backlog, -(uint64_t)first->size);
    free(first);
}

unsigned shaper_destroy(struct shaper *shaper)
{
    unsigned n_frames = 0;

    for (unsigned i = 0; i < shaper->n_queues; i++) {
        for (; !STAILQ_EMPTY(&shaper->queues[i]->waiting); n_frames++)
            discard_first(shaper->queues[i]);
        free(shaper->queues[i]);
    }
    free(shaper);
    return n_frames;
}

static uint64_t wait_for(const struct token_bucket *ceiling, uint64_t rate, uint64_t now_ns)
{
    return rate ? token_bucket_wait_ns(ceiling, now_ns) : 0;
}

static void charge(struct shaper *shaper, struct shaper_queue *queue, unsigned size, uint64_t now_ns)
{
    if (shaper->rate)
        token_bucket_take(&shaper->ceiling, size, now_ns);
    if (queue->spec.max_rate)
        token_bucket_take(&queue->ceiling, size, now_ns);
    if (!queue->spec.min_rate || !token_bucket_take(&queue->guarantee, size, now_ns)) {
        /* A queue earns nothing by having been idle or held back. */
        shaper->surplus = MAX(shaper->surplus, queue->surplus);
        queue->surplus = shaper->surplus + size;
    }
    counter_add(&queue->sent, 1, size);
}

static uint64_t most_backlog(const struct shaper *shaper, const struct shaper_queue *queue)
{
    uint64_t rate = queue->spec.max_rate ? queue->spec.max_rate : shaper->rate;

    return MIN(MAX(rate / CHAR_BIT / BACKLOGS_PER_SECOND, MIN_BACKLOG), MAX_BACKLOG);
}

enum shaper_verdict shaper_offer(struct shaper *shaper, uint32_t queue_id, const struct rte_mbuf *frame,
                                 uint64_t now_ns)
{
    struct shaper_queue *named = shaper_find(shaper, queue_id);
    struct shaper_queue *queue = named ? named : shaper->queues[0];
    struct waiting_frame *copy = NULL;

    shaper->is_congested |= wait_for(&shaper->ceiling, shaper->rate, now_ns) > 0;
    if (!shaper->is_congested && STAILQ_EMPTY(&queue->waiting) &&
        wait_for(&queue->ceiling, queue->spec.max_rate, now_ns) == 0) {
        charge(shaper, queue, frame->pkt_len, now_ns);
        return SHAPER_SEND;
    }
    if (count_read(&queue->backlog) + frame->pkt_len <= most_backlog(shaper, queue))
        copy = malloc(sizeof *copy + frame->pkt_len);
    if (!copy) {
        count_add(&queue->drops, 1);
        return SHAPER_FULL;
    }
    copy->size = frame->pkt_len;
    frame_read(frame, 0, copy->size, copy->bytes);
    STAILQ_INSERT_TAIL(&queue->waiting, copy, siblings);
    count_add(&queue->backlog, copy->size);
    return SHAPER_COPIED;
}

/* In turn those within their guarantee, and then the one that has had least beyond it. */
static struct shaper_queue *choose(struct shaper *shaper, uint64_t now_ns, uint64_t *wait_ns)
{
    struct shaper_queue *chosen = NULL;

    *wait_ns = SHAPER_IDLE;
    for (unsigned i = 1; i <= shaper->n_queues; i++) {
        struct shaper_queue *queue = shaper->queues[(shaper->turn + i) % shaper->n_queues];
        uint64_t wait;

        if (STAILQ_EMPTY(&queue->waiting))
            continue;
        wait = wait_for(&queue->ceiling, queue->spec.max_rate, now_ns);
        *wait_ns = MIN(*wait_ns, wait);
        if (wait > 0)
            continue;
        if (queue->spec.min_rate && token_bucket_wait_ns(&queue->guarantee, now_ns) == 0)
            return queue;
        if (!chosen || queue->surplus < chosen->surplus)
            chosen = queue;
    }
    return chosen;
}

struct rte_mbuf *shaper_next(struct shaper *shaper, struct rte_mempool *pool, uint64_t now_ns,
                             uint64_t *wait_ns)
{
    struct shaper_queue *queue = choose(shaper, now_ns, wait_ns);
    const struct waiting_frame *first;
    struct rte_mbuf *frame;

    shaper->is_congested = queue != NULL;
    if (!queue)
        return NULL;
    *wait_ns = wait_for(&shaper->ceiling, shaper->rate, now_ns);
    if (*wait_ns > 0)
        return NULL;
    first = STAILQ_FIRST(&queue->waiting);
    frame = frame_create(pool, first->bytes, first->size);
    if (!frame) {
        *wait_ns = NS_PER_MS;
        return NULL;
    }
    charge(shaper, queue, first->size, now_ns);
    discard_first(queue);
    for (shaper->turn = 0; shaper->queues[shaper->turn] != queue;)
        shaper->turn++;
    return frame;
}
