#include "state/state_log.h"

#include <stdlib.h>

#include "state/state_configuration.h"
#include "state/state_records.h"

void state_log_release(struct state_log *log)
{
    state_changes_clear(&log->unwritten);
    state_changes_clear(&log->held);
    free(log->record.bytes);
}

static void count_change(struct state_log *log)
{
    log->noted.n_changes++;
    if (!log->is_in_transaction)
        log->committed = log->noted;
}

static void add_record(struct state_log *log, enum state_format format)
{
    state_changes_add(log->is_in_transaction ? &log->held : &log->unwritten, &log->record, format);
    log->record.size = 0;
}

/* For the item whose record has just been made. */
static void count_usage(struct state_log *log, enum state_item item, enum store_change change,
                        size_t gone_size)
{
    if (change == STORE_ADDED)
        state_usage_add(&log->noted.usage, item, log->record.size, gone_size);
    else if (change == STORE_REMOVED)
        state_usage_remove(&log->noted.usage, item, log->record.size, gone_size);
}

void state_log_note_flow(struct state_log *log, const struct flow *flow, enum store_change change)
{
    size_t gone_size;
    enum state_format format = state_records_write_flow(&log->record, flow, &gone_size);

    count_usage(log, STATE_FLOWS, change, gone_size);
    if (change == STORE_REMOVED)
        state_records_make_flow_gone(&log->record, gone_size);
    add_record(log, format);
    count_change(log);
}

static void note_by_id(struct state_log *log, enum state_item item, enum store_change change, uint32_t id,
                       enum state_format format)
{
    if (id == (item == STATE_GROUPS ? GROUP_ID_ALL : METER_ID_ALL))
        log->noted.usage.items[item] = (struct state_item_usage){0};
    else
        count_usage(log, item, change, STATE_ID_RECORD_SIZE);
    if (change == STORE_REMOVED) {
        log->record.size = 0;
        state_records_write_gone(&log->record, item == STATE_GROUPS ? STATE_GROUP_GONE : STATE_METER_GONE,
                                 id);
    }
    add_record(log, format);
    count_change(log);
}

void state_log_note_group(struct state_log *log, const struct group *group, enum store_change change)
{
    enum state_format format = group ? state_records_write_group(&log->record, group) : STATE_FORMAT_1;

    note_by_id(log, STATE_GROUPS, change, group ? group->id : GROUP_ID_ALL, format);
}

void state_log_note_meter(struct state_log *log, const struct meter *meter, enum store_change change)
{
    if (meter)
        state_records_write_meter(&log->record, meter);
    note_by_id(log, STATE_METERS, change, meter ? meter->id : METER_ID_ALL, STATE_FORMAT_1);
}

void state_log_note_configuration(struct state_log *log)
{
    log->has_new_configuration = true;
    count_change(log);
}

/* One record serves many changes. During a transaction the tables may show some that will be taken back. */
static void record_configuration(struct state_log *log)
{
    if (!log->has_new_configuration || log->is_in_transaction)
        return;
    state_configuration_write(&log->record, log->state);
    log->noted.usage.configuration_size = log->committed.usage.configuration_size = log->record.size;
    log->has_new_configuration = false;
    add_record(log, STATE_FORMAT_1);
}

void state_log_begin(struct state_log *log)
{
    record_configuration(log);
    log->is_in_transaction = true;
}

void state_log_end(struct state_log *log, bool commits)
{
    log->is_in_transaction = false;
    if (commits) {
        state_changes_join(&log->unwritten, &log->held);
        log->committed = log->noted;
        return;
    }
    state_changes_clear(&log->held);
    log->noted = log->committed;
    if (log->has_new_configuration) /* it may have come from another connection */
        count_change(log);
}

uint64_t state_log_ticket(const struct state_log *log)
{
    return log->committed.n_changes + (log->is_in_transaction && log->has_new_configuration);
}

struct state_changes state_log_take(struct state_log *log)
{
    struct state_changes changes;

    record_configuration(log);
    changes = log->unwritten;
    log->unwritten = (struct state_changes){0};
    return changes;
}

void state_log_put_back(struct state_log *log, struct state_changes *changes)
{
    state_changes_join(changes, &log->unwritten);
    SWAP(*changes, log->unwritten);
}
