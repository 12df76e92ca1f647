#include "pipeline/walk_translated.h"

#include "pipeline/instructions.h"
#include "pipeline/parse_extensions.h"
#include "pipeline/translate.h"

/* After smaller bursts a worker may soon sleep, and would have to credit its tallies for few packets. */
#define BUSY_BURST (BURST / 4)

/* All but the flows that a translation may depend on. */
static struct path_stamp stamp_of(const struct fabric *fabric)
{
    return (struct path_stamp){OBSERVE(&fabric->tables->version.number) * RCU_SNAPSHOTS + rcu_snapshot, true,
                               OBSERVE(&fabric->mode), OBSERVE(&fabric->wanted_reasons),
                               OBSERVE(&fabric->miss_send_length)};
}

static bool passes_guards(struct pipeline *pipeline, const struct packet *packet, const struct path *path)
{
    const struct path_guards *guards = path_guards(path);
    const uint32_t size = path_size_of(packet->mbuf);

    for (unsigned i = 0; i < guards->n_lessons; i++) {
        if (learn_memo_recall(pipeline->fabric->tables->learn_memo, &path_lessons(path)[i],
                              pipeline_now(pipeline)) != LESSON_FRESH)
            return false;
    }
    return size >= guards->min_size && size <= guards->max_size;
}

static void follow(struct pipeline *pipeline, struct packet *packet, const struct path_ops *ops)
{
    struct op_run *run = &pipeline->translation->run;

    ops_start(run, pipeline, packet, NULL);
    ops_run(run, ops->items, ops->count);
    ops_finish(run);
}

static void file(struct pipeline *pipeline, unsigned index, uint16_t in_port,
                 const struct translation *translation)
{
    const struct path_sketch *sketch = &translation->sketch;
    struct path *path;

    /* Whether a meter remarks the next packet is not known. */
    if (!sketch->is_cacheable || translation->n_ops > SKETCH_MAX_OPS ||
        !path_cache_covers(pipeline->cache, &sketch->read) ||
        (translation->is_metered && path_cache_tested(pipeline->cache)->ip_tos))
        return;
    path = path_cache_open_entry(pipeline->cache, index);
    if (!path)
        return;
    path_cache_close_entry(pipeline->cache, path,
                           path_sketch_write(sketch, translation->ops, translation->n_ops, in_port, path),
                           &sketch->tables);
    path_watch_add_marks(path_cache_watch(pipeline->cache), sketch->marks, sketch->n_marks);
}

_Static_assert(SKETCH_MAX_PATH_SIZE <= PATH_CACHE_MAX_PATH_SIZE, "an entry has room for any path");

static void translate_missed(struct pipeline *pipeline, const uint8_t *missed, unsigned n)
{
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = &pipeline->packets[missed[i]];
        const uint16_t in_port = packet_in_port(packet);

        file(pipeline, missed[i], in_port, translate_from_table(pipeline, packet, NULL, 0, NULL));
    }
    output_restore_order(pipeline); /* the hits have overtaken the misses */
}

void walk_translated(struct pipeline *pipeline, unsigned n)
{
    struct path_cache *cache = pipeline->cache;
    const struct path *paths[BURST];
    const struct flow_key *tested;
    uint8_t missed[BURST];
    unsigned n_missed = 0;

    path_cache_check_stamp(cache, stamp_of(pipeline->fabric));
    path_cache_follow_changes(cache, &pipeline->fabric->tables->version);
    tested = path_cache_tested(cache);
    for (unsigned i = 0; (tested->words[KEY_STANDARD_WORDS] || tested->nd_options_type) && i < n; i++)
        parse_extensions(&pipeline->packets[i]);
    path_cache_find(cache, pipeline->packets, n, paths);
    for (unsigned i = 0; path_cache_has_guards(cache) && i < n; i++) {
        if (paths[i] && paths[i]->has_guards && !passes_guards(pipeline, &pipeline->packets[i], paths[i]))
            paths[i] = NULL;
    }
    if (pipeline->may_tally && n >= BUSY_BURST)
        path_cache_tally(cache, pipeline->packets, paths, n);
    else
        path_cache_count(cache, pipeline->packets, paths, n);
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = &pipeline->packets[i];

        packet->place = i;
        if (UNLIKELY(!paths[i]))
            missed[n_missed++] = i;
        else if (LIKELY(paths[i]->has_shortcut))
            instructions_take_shortcut(pipeline, packet, path_after_hops(paths[i]));
        else
            follow(pipeline, packet, path_after_hops(paths[i]));
    }
    count_add(&pipeline->cache_hits, n - n_missed);
    count_add(&pipeline->cache_misses, n_missed);
    if (n_missed > 0)
        translate_missed(pipeline, missed, n_missed);
}
