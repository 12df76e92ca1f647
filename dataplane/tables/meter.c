#include "tables/meter.h"

#include <stdlib.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "tables/room.h"

#define BITS_PER_KILOBIT 1000

/* Where the controller names no burst. Over five seconds it adds 1% to the rate. */
#define DEFAULT_BURST_SECONDS 0.05

void meter_table_init(struct meter_table *table, struct journal *journal, unsigned n_workers)
{
    *table = (struct meter_table){.journal = journal, .n_workers = n_workers};
    TAILQ_INIT(&table->in_order);
}

struct meter *meter_table_find(const struct meter_table *table, uint32_t id)
{
    uint64_t hash = hash_mix(hash_seed, id);

    HASH_SET_FOREACH_WITH_HASH (link, &table->by_id, hash) {
        struct meter *meter = CONTAINER_OF(link, struct meter, link);

        if (meter->id == id)
            return meter;
    }
    return NULL;
}

static enum openflow_error check_spec(const struct meter_spec *spec)
{
    if (!meter_id_is_valid(spec->id))
        return REFUSED_METER_INVALID;
    if (spec->flags & ~METER_FLAGS || (spec->flags & METER_KILOBITS && spec->flags & METER_PACKETS))
        return REFUSED_METER_BAD_FLAGS;
    for (unsigned i = 0; i < spec->n_bands; i++) {
        if (spec->bands[i].type != BAND_DROP && spec->bands[i].type != BAND_DSCP_REMARK)
            return REFUSED_METER_BAD_BAND;
        if (spec->bands[i].rate == 0)
            return REFUSED_METER_BAD_RATE;
    }
    return ACCEPTED;
}

static struct meter_body *build_body(const struct meter_table *table, const struct meter_spec *spec)
{
    struct meter_body *body = memory_aligned(sizeof *body + spec->n_bands * sizeof body->buckets[0]);
    double unit = spec->flags & METER_PACKETS ? 1 : BITS_PER_KILOBIT;

    body->spec = *spec;
    body->counters_per_worker = roundup(1 + spec->n_bands, CACHE_LINE / sizeof(struct counter));
    body->counters = memory_aligned(table->n_workers * body->counters_per_worker * sizeof(struct counter));
    for (unsigned i = 0; i < spec->n_bands; i++) {
        const struct band_spec *band = &spec->bands[i];
        double burst =
            spec->flags & METER_BURST && band->burst ? band->burst : band->rate * DEFAULT_BURST_SECONDS;

        token_bucket_init(&body->buckets[i], band->rate * unit, burst * unit, clock_now_ns());
    }
    return body;
}

static void free_body(void *object)
{
    free(((struct meter_body *)object)->counters);
    free(object);
}

static struct total add_up(const struct meter_table *table, const struct meter_body *body, unsigned counter,
                           struct total total)
{
    for (unsigned worker_id = 0; worker_id < table->n_workers; worker_id++)
        total_add(&total, &meter_body_counters(body, worker_id)[counter]);
    return total;
}

static void link_in(struct meter_table *table, struct meter *meter, struct meter *after)
{
    hash_set_insert(&table->by_id, &meter->link, hash_mix(hash_seed, meter->id));
    if (after)
        TAILQ_INSERT_AFTER(&table->in_order, after, meter, siblings);
    else
        TAILQ_INSERT_HEAD(&table->in_order, meter, siblings);
}

static void link_out(struct meter_table *table, struct meter *meter)
{
    hash_set_remove(&table->by_id, &meter->link);
    TAILQ_REMOVE(&table->in_order, meter, siblings);
}

static void publish_virtual_meters(const struct journal_entry *entry, unsigned snapshot)
{
    struct meter_table *table = entry->owner;

    PUBLISH(&table->controller[snapshot], meter_table_find(table, METER_ID_CONTROLLER));
    PUBLISH(&table->slow_path[snapshot], meter_table_find(table, METER_ID_SLOW_PATH));
}

static void release_meter(const struct journal_entry *entry)
{
    struct meter *meter = entry->object;

    rcu_defer(free_body, meter->latest);
    rcu_defer(free, meter);
}

static void undo_addition(const struct journal_entry *entry)
{
    link_out(entry->owner, entry->object);
    release_meter(entry);
}

enum openflow_error meter_table_add(struct meter_table *table, const struct meter_spec *spec)
{
    static const struct journal_ops ops = {publish_virtual_meters, NULL, undo_addition};
    struct meter *meter;

    RETURN_IF_REFUSED(check_spec(spec));
    if (meter_table_find(table, spec->id))
        return REFUSED_METER_EXISTS;
    if (table->by_id.count >= MAX_METERS)
        return REFUSED_METER_OUT_OF_METERS;
    RETURN_IF_REFUSED(room_check(table->store_hooks, 1, 0, ROOM_ERRORS(METER)));
    meter = memory_aligned(sizeof *meter);
    meter->id = spec->id;
    meter->created_ns = clock_now_ns();
    meter->bodies[0] = meter->bodies[1] = meter->latest = build_body(table, spec);
    link_in(table, meter, TAILQ_LAST(&table->in_order, meter_list));
    STORE_HOOK_CALL(table->store_hooks, note_meter, meter, STORE_ADDED);
    journal_record(table->journal, (struct journal_entry){&ops, table, meter});
    return ACCEPTED;
}

static void publish_body(const struct journal_entry *entry, unsigned snapshot)
{
    struct meter *meter = entry->object;

    PUBLISH(&meter->bodies[snapshot], meter->latest);
}

static void release_old_body(const struct journal_entry *entry)
{
    struct meter *meter = entry->object;

    /* So that its count is final. A commit has waited already. */
    if (!((struct meter_table *)entry->owner)->journal->is_open)
        rcu_synchronize();
    meter->earlier = add_up(entry->owner, entry->before, 0, meter->earlier);
    free_body(entry->before);
}

static void restore_old_body(const struct journal_entry *entry)
{
    struct meter *meter = entry->object;

    free_body(meter->latest);
    meter->latest = entry->before;
}

enum openflow_error meter_table_modify(struct meter_table *table, const struct meter_spec *spec)
{
    static const struct journal_ops ops = {publish_body, release_old_body, restore_old_body};
    struct meter *meter = meter_table_find(table, spec->id);
    struct meter_body *old;

    RETURN_IF_REFUSED(check_spec(spec));
    if (!meter)
        return REFUSED_METER_UNKNOWN;
    RETURN_IF_REFUSED(room_check(table->store_hooks, 1, 0, ROOM_ERRORS(METER)));
    old = meter->latest;
    meter->latest = build_body(table, spec);
    STORE_HOOK_CALL(table->store_hooks, note_meter, meter, STORE_CHANGED);
    journal_record(table->journal, (struct journal_entry){&ops, table, meter, old});
    return ACCEPTED;
}

static void undo_removal(const struct journal_entry *entry)
{
    link_in(entry->owner, entry->object, entry->before);
}

void meter_table_remove(struct meter_table *table, struct meter *meter)
{
    static const struct journal_ops ops = {publish_virtual_meters, release_meter, undo_removal};
    struct meter *after = TAILQ_PREV(meter, meter_list, siblings);

    link_out(table, meter);
    journal_record(table->journal, (struct journal_entry){&ops, table, meter, after});
}

struct total meter_total(const struct meter_table *table, const struct meter *meter)
{
    return add_up(table, meter->latest, 0, meter->earlier);
}

struct total meter_band_total(const struct meter_table *table, const struct meter *meter, unsigned band)
{
    return add_up(table, meter->latest, 1 + band, (struct total){0});
}
