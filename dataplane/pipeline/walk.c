#include "pipeline/walk.h"

#include "pipeline/instructions.h"

#define COST_PER_TABLE 3 /* beside its lookup, in the same units */

/* Packets are listed by their keys, which is the form that the classifier takes. */
struct packet_list {
    const struct flow_key *keys[BURST];
    unsigned count;
};

static inline struct packet *packet_of(const struct flow_key *key)
{
    return CONTAINER_OF(key, struct packet, key);
}

static bool are_all_equal(const uint32_t *rules, unsigned n)
{
    uint32_t difference = 0;

    for (unsigned i = 0; i < n; i++)
        difference |= rules[i] ^ rules[0];
    return difference == 0;
}

/* Counts the packets for their rules, and fetches each one's program. A miss goes through as rule 0,
 * whose counter nobody reads and which has no program. */
static void charge_rules(struct counter *counters, const struct packet_list *list, unsigned n,
                         const uint32_t *found, const struct program **programs)
{
    _Atomic(void *) *payloads = rule_payloads;

    if (are_all_equal(found, n)) {
        const struct program *program = rule_payload(found[0]);
        uint64_t bytes = 0;

        for (unsigned i = 0; i < n; i++) {
            bytes += packet_of(list->keys[i])->length;
            programs[i] = program;
        }
        counter_add(&counters[found[0]], n, bytes);
        return;
    }
    for (unsigned i = 0; i < n; i++) {
        programs[i] = OBSERVE(&payloads[found[i]]);
        __builtin_prefetch(programs[i]);
        __builtin_prefetch(&counters[found[i]], 1);
    }
    for (unsigned i = 0; i < n; i++) {
        counter_add(&counters[found[i]], 1, packet_of(list->keys[i])->length);
        if (UNLIKELY(programs[i] && programs[i]->apply.steps.chosen & STEP_INTERPRET)) {
            __builtin_prefetch(programs[i]->actions);
            __builtin_prefetch((const uint8_t *)programs[i]->actions + CACHE_LINE);
        }
    }
}

/* The commonest outcome of a filtering table, for a whole burst at once. */
static bool pass_all_on(const struct packet_list *list, unsigned n, const struct program *const *programs)
{
    const struct program *first = programs[0];
    uintptr_t difference = 0;
    uint8_t next_table;

    if (!first || first->apply.steps.chosen || first->instructions.effects != EFFECT_GOTO)
        return false;
    for (unsigned i = 0; i < n; i++)
        difference |= (uintptr_t)programs[i] ^ (uintptr_t)first;
    if (difference)
        return false;
    next_table = first->instructions.next_table;
    for (unsigned i = 0; i < n; i++)
        packet_of(list->keys[i])->next_table = next_table;
    return true;
}

static void note_hops(struct pipeline *pipeline, const struct packet_list *list, unsigned n,
                      const uint32_t *found, const struct program *const *programs, unsigned cost)
{
    for (unsigned i = 0; i < n; i++) {
        struct path_stop hop = {programs[i], list->keys[i]->metadata, found[i], pipeline->table};

        path_cache_note_hop(pipeline->cache, packet_of(list->keys[i]) - pipeline->packets, hop, cost);
    }
}

/* Leaves in the list the packets that go on. True if they all go to the same table. */
static bool run_table(struct pipeline *pipeline, struct packet_list *list, unsigned *total_cost)
{
    const struct classifier *classifier = &pipeline->fabric->tables->flow_tables[pipeline->table].classifier;
    const unsigned n = list->count;
    const struct program *programs[BURST];
    uint32_t found[BURST];
    const struct flow_key **going_on = list->keys;
    unsigned tables_next = 0; /* the bits set in any next table's number, and above them those clear in any */
    const unsigned cost = COST_PER_TABLE + classifier_lookup(classifier, list->keys, n, found);

    *total_cost += n * cost;
    count_add(&pipeline->counters->by_table[pipeline->table].lookups, n);
    charge_rules(pipeline->counters->by_rule, list, n, found, programs);
    if (UNLIKELY(pipeline->is_drafting))
        note_hops(pipeline, list, n, found, programs, cost);
    if (pass_all_on(list, n, programs))
        return true;
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = packet_of(list->keys[i]);

        packet->rule = found[i];
        if (UNLIKELY(!programs[i])) {
            instructions_miss(pipeline, packet);
        } else if (instructions_run(pipeline, packet, programs[i])) {
            *going_on++ = &packet->key;
            tables_next |= packet->next_table | (packet->next_table ^ UINT8_MAX) << 8;
        }
    }
    list->count = going_on - list->keys;
    return (tables_next & tables_next >> 8) == 0;
}

/* Leaves in `ready` the packets for the lowest table, and the others in `waiting`. */
static void pick_lowest_table(struct packet_list *ready, struct packet_list *waiting)
{
    unsigned n = waiting->count;
    unsigned lowest = N_TABLES;

    for (unsigned i = 0; i < ready->count; i++)
        waiting->keys[n++] = ready->keys[i];
    for (unsigned i = 0; i < n; i++)
        lowest = MIN(lowest, packet_of(waiting->keys[i])->next_table);
    ready->count = waiting->count = 0;
    for (unsigned i = 0; i < n; i++) {
        struct packet_list *list = packet_of(waiting->keys[i])->next_table == lowest ? ready : waiting;

        list->keys[list->count++] = waiting->keys[i];
    }
}

/* The packets in `ready` are all for one table. A goto only leads forward, so taking the lowest table first
 * visits each at most once. Returns the cost of the lookups. */
static unsigned walk_tables(struct pipeline *pipeline, struct packet_list *ready, struct packet_list *waiting)
{
    unsigned cost = 0;

    if (waiting->count > 0)
        pick_lowest_table(ready, waiting);
    while (ready->count > 0) {
        pipeline->table = packet_of(ready->keys[0])->next_table;
        if (!run_table(pipeline, ready, &cost) || waiting->count > 0)
            pick_lowest_table(ready, waiting);
    }
    return cost;
}

static void count_hops(struct table_counters *counters, const uint32_t *hops, size_t n, uint32_t length)
{
    for (size_t i = 0; i < n; i++) {
        count_add(&counters->by_table[path_hop_table(hops[i])].lookups, 1);
        counter_add(&counters->by_rule[path_hop_rule(hops[i])], 1, length);
    }
}

/* True if the path ends before the packet does, which then goes on to its `next_table`. */
static ALWAYS_INLINE bool follow(struct pipeline *pipeline, struct packet *packet, const struct path *path)
{
    for (const struct path_stop *stop = path_after_hops(path);; stop++) {
        pipeline->table = stop->table;
        packet->rule = stop->rule;
        packet->key.metadata = stop->metadata;
        if (UNLIKELY(!stop->program)) {
            instructions_miss(pipeline, packet);
            return false;
        }
        if (!instructions_run(pipeline, packet, stop->program))
            return false;
        if (UNLIKELY(stop->is_last))
            return true;
        if (UNLIKELY(stop->n_then_sure))
            count_hops(pipeline->counters, path->hops + stop->hop + 1, stop->n_then_sure, packet->length);
    }
}

static void walk_through_cache(struct pipeline *pipeline, unsigned n)
{
    struct path_cache *cache = pipeline->cache;
    const struct path *paths[BURST];
    struct packet_list missed;
    struct packet_list going_on;
    unsigned n_hits;

    path_cache_check_stamp(
        cache, (struct path_stamp){OBSERVE(&pipeline->fabric->tables->version.number) * RCU_SNAPSHOTS +
                                   rcu_snapshot});
    path_cache_find(cache, pipeline->packets, n, paths);
    path_cache_count(cache, pipeline->packets, paths, n);
    missed.count = going_on.count = 0;
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = &pipeline->packets[i];

        packet->place = i;
        if (UNLIKELY(!paths[i])) {
            path_cache_start_draft(cache, i, packet);
            missed.keys[missed.count++] = &packet->key;
        } else if (LIKELY(paths[i]->has_shortcut)) {
            instructions_take_shortcut(pipeline, packet, path_after_hops(paths[i]));
        } else if (UNLIKELY(follow(pipeline, packet, paths[i]))) {
            going_on.keys[going_on.count++] = &packet->key;
        }
    }
    n_hits = n - missed.count;
    count_add(&pipeline->cache_hits, n_hits);
    count_add(&pipeline->cache_misses, missed.count);
    if (missed.count + going_on.count > 0) {
        pipeline->is_drafting = missed.count > 0;
        walk_tables(pipeline, &missed, &going_on);
        pipeline->is_drafting = false;
        path_cache_file_drafts(cache);
        output_restore_order(pipeline); /* the hits have overtaken the misses */
    }
    cache_budget_note_probes(&pipeline->budget, n_hits, n - n_hits, path_cache_mean_saving(cache),
                             path_cache_is_far(cache));
    if (UNLIKELY(!pipeline->budget.is_on))
        path_cache_clear(cache);
}

void walk_burst(struct pipeline *pipeline, unsigned n)
{
    struct packet_list ready;
    struct packet_list waiting;

    if (pipeline->budget.is_on) {
        walk_through_cache(pipeline, n);
        return;
    }
    for (unsigned i = 0; i < n; i++)
        ready.keys[i] = &pipeline->packets[i].key;
    ready.count = n;
    waiting.count = 0;
    cache_budget_note_rest(&pipeline->budget, n, walk_tables(pipeline, &ready, &waiting));
}

void walk_one(struct pipeline *pipeline, struct packet *packet)
{
    walk_tables(pipeline, &(struct packet_list){.keys = {&packet->key}, .count = 1},
                &(struct packet_list){0});
}
