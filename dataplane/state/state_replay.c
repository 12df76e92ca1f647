#include "state/state_replay.h"

#include "base/rcu.h"
#include "lib/channel/openflow_error_codec.h"
#include "lib/clock.h"
#include "lib/memory.h"
#include "openflow/server/table_features.h"
#include "state/state_configuration.h"
#include "state/state_decoder.h"
#include "state/state_records.h"
#include "tables/cascade.h"

#define RECORDS_PER_RECLAIM 4096

struct replay {
    struct tables *tables;
    struct state_replay_outcome *outcome;
    struct reader configuration; /* the latest, which waits so that no table's limit stands in the way */
    struct state_decoder record;
};

static enum openflow_error remove_flow(struct tables *tables, const struct flow_spec *spec)
{
    struct flow_filter filter = flow_filter_all();

    filter.strict = true;
    filter.table = spec->table;
    filter.priority = spec->priority;
    filter.match = spec->match;
    flow_delete(tables, &filter, REMOVED_BY_REQUEST);
    return ACCEPTED;
}

static enum openflow_error replay_flow(struct replay *replay, size_t size)
{
    struct state_decoder *record = &replay->record;
    struct state_usage *usage = &replay->outcome->usage;
    const struct flow_table *table = &replay->tables->flow_tables[record->flow.table];
    size_t n_before = table->n_flows;

    if (record->kind == STATE_FLOW_GONE || state_decoder_has_expired(record, replay->outcome->began_ns)) {
        RETURN_IF_REFUSED(remove_flow(replay->tables, &record->flow));
    } else {
        uint64_t now_ns = clock_calendar_ns();

        record->flow.age_ns = now_ns - MIN(record->added_ns, now_ns);
        RETURN_IF_REFUSED(flow_add(replay->tables, &record->flow));
    }
    if (table->n_flows > n_before)
        state_usage_add(usage, STATE_FLOWS, size, record->gone_size);
    else if (table->n_flows < n_before)
        state_usage_remove(usage, STATE_FLOWS, state_usage_mean_size(usage, STATE_FLOWS), record->gone_size);
    return ACCEPTED;
}

static enum openflow_error replay_record(struct replay *replay, struct reader *records)
{
    const struct state_decoder *record = &replay->record;
    struct group_table *groups = &replay->tables->groups;
    struct meter_table *meters = &replay->tables->meters;
    size_t left = records->left;

    RETURN_IF_REFUSED(state_decoder_read(&replay->record, records));
    switch (record->kind) {
    case STATE_FLOW:
    case STATE_FLOW_GONE:
        return replay_flow(replay, left - records->left);
    case STATE_GROUP:
        return group_table_find(groups, record->id) ? group_table_modify(groups, &record->group)
                                                    : group_table_add(groups, &record->group);
    case STATE_GROUP_GONE:
        return cascade_delete_group(replay->tables, record->id);
    case STATE_METER:
        return meter_table_find(meters, record->id) ? meter_table_modify(meters, &record->meter)
                                                    : meter_table_add(meters, &record->meter);
    case STATE_METER_GONE:
        return cascade_delete_meter(replay->tables, record->id);
    default:
        replay->configuration = record->configuration;
        return ACCEPTED;
    }
}

static bool refuse(size_t offset, enum openflow_error of_error, struct error *error)
{
    if (of_error == REFUSED_FLOW_TABLE_FULL)
        return ERROR_SET(error, "its flows do not fit under the limit on memory (ulimit -v or -d)");
    return ERROR_SET(error, "it is damaged in the record at byte %zu (%s)", offset,
                     openflow_error_name(of_error));
}

/* Later releases may add fields, actions and kinds of record to format 2. */
static bool is_from_later_release(const uint8_t *file, enum openflow_error of_error)
{
    return state_format_of_file(file) >= STATE_FORMAT_2 &&
           (of_error == REFUSED_MATCH_BAD_FIELD || of_error == REFUSED_ACTION_BAD_TYPE ||
            of_error == REFUSED_REQUEST_BAD_TYPE);
}

static bool replay_blocks(struct replay *replay, const uint8_t *file, struct error *error)
{
    struct reader blocks = {file + STATE_HEADER_SIZE, replay->outcome->sound_size - STATE_HEADER_SIZE};
    size_t n_records = 0;

    while (blocks.left > 0) {
        for (struct reader records = state_format_next_block(&blocks); records.left > 0;) {
            size_t offset = records.at - file;
            enum openflow_error of_error = replay_record(replay, &records);

            if (is_from_later_release(file, of_error))
                return ERROR_SET(error, "the record at byte %zu takes a later release of Knit (%s)", offset,
                                 openflow_error_name(of_error));
            if (of_error)
                return refuse(offset, of_error, error);
            if (++n_records % RECORDS_PER_RECLAIM == 0)
                rcu_reclaim();
        }
    }
    return true;
}

static void measure_groups_and_meters(const struct tables *tables, struct state_usage *usage)
{
    struct writer record = {0};
    const struct group *group;
    const struct meter *meter;

    TAILQ_FOREACH (group, &tables->groups.in_order, siblings) {
        record.size = 0;
        state_records_write_group(&record, group);
        state_usage_add(usage, STATE_GROUPS, record.size, STATE_ID_RECORD_SIZE);
    }
    TAILQ_FOREACH (meter, &tables->meters.in_order, siblings) {
        record.size = 0;
        state_records_write_meter(&record, meter);
        state_usage_add(usage, STATE_METERS, record.size, STATE_ID_RECORD_SIZE);
    }
    free(record.bytes);
}

bool state_replay(const uint8_t *file, size_t size, struct switch_state *state,
                  struct state_replay_outcome *outcome, struct error *error)
{
    struct tables *tables = state->datapath->fabric.tables;
    struct reader configuration;
    struct replay *replay;
    enum openflow_error of_error;
    bool good;

    *outcome = (struct state_replay_outcome){.began_ns = clock_calendar_ns()};
    if (!state_format_check(file, size, &outcome->sound_size, error))
        return false;
    for (unsigned table = 0; table < N_TABLES; table++)
        tables->flow_tables[table].max_flows = MAX_FLOWS;
    replay = memory_zeroed(sizeof *replay);
    replay->tables = tables;
    replay->outcome = outcome;
    tables->learn_scopes.is_restoring = true;
    good = replay_blocks(replay, file, error);
    tables->learn_scopes.is_restoring = false;
    configuration = replay->configuration;
    free(replay);
    if (!good)
        return false;
    measure_groups_and_meters(tables, &outcome->usage);
    outcome->usage.configuration_size = configuration.left;
    table_features_apply_limit(state);
    of_error = configuration.at ? state_configuration_apply(configuration, state) : ACCEPTED;
    return !of_error || refuse(configuration.at - file, of_error, error);
}
