#include "state/state_replay.h"

#include "channel/refusal_codec.h"
#include "classifier/rcu.h"
#include "openflow/match_codec.h"
#include "openflow/table_features.h"
#include "runtime/clock.h"
#include "runtime/memory.h"
#include "state/state_configuration.h"
#include "state/state_format.h"
#include "tables/flow.h"

#define ALL_EFFECTS (EFFECT_CLEAR | EFFECT_WRITE | EFFECT_METADATA | EFFECT_GOTO | EFFECT_METER)
#define RECORDS_PER_RECLAIM 4096

struct replay {
    struct tables *tables;
    struct action_store *actions;
    struct reader records;
    struct reader configuration; /* the latest, which waits so that no table's limit stands in the way */
};

/* `mask` gets NULL if it has none. */
static enum refusal read_field(struct reader *reader, enum field_id *id, const uint8_t **value,
                               const uint8_t **mask)
{
    uint8_t number_and_mask = read_u8(reader);

    if (!match_field_of(OFPXMC_OPENFLOW_BASIC, number_and_mask, id))
        return REFUSED_MATCH_BAD_FIELD;
    *value = read_bytes(reader, fields[*id].size);
    *mask = number_and_mask & 1 ? read_bytes(reader, fields[*id].size) : NULL;
    if (reader->overrun || !*value)
        return REFUSED_MATCH_BAD_LENGTH;
    return field_value_fits(&fields[*id], *value) ? ACCEPTED : REFUSED_MATCH_BAD_VALUE;
}

static enum refusal read_place(struct reader *reader, struct flow_spec *spec)
{
    spec->table = read_u8(reader);
    spec->priority = read_u16(reader);
    for (unsigned left = read_u8(reader); left > 0; left--) {
        const uint8_t *value;
        const uint8_t *mask;
        enum field_id id;

        RETURN_IF_REFUSED(read_field(reader, &id, &value, &mask));
        if (!field_is_allowed_by(&fields[id], &spec->match))
            return REFUSED_MATCH_BAD_PREREQUISITE;
        field_add_to_match(&fields[id], &spec->match, value, mask);
    }
    return spec->table < N_TABLES ? ACCEPTED : REFUSED_FLOW_BAD_TABLE;
}

static enum refusal read_action(struct reader *reader, struct action *action)
{
    uint8_t type = read_u8(reader);
    const uint8_t *value;
    const uint8_t *mask;
    enum field_id id;
    uint16_t port;

    memset(action, 0, sizeof *action);
    action->type = type & ~STATE_LOOSE_ACTION;
    action->is_loose = type & STATE_LOOSE_ACTION;
    if (action->type >= ACTION_TYPES || !action_infos[action->type].name)
        return REFUSED_ACTION_BAD_TYPE;
    switch (action_infos[action->type].argument) {
    case ARGUMENT_TTL:
        action->argument = read_u8(reader);
        break;
    case ARGUMENT_ETHERTYPE:
        action->argument = read_u16(reader);
        break;
    case ARGUMENT_ID:
        action->argument = read_u32(reader);
        break;
    case ARGUMENT_PORT:
        action->argument = read_port(reader, OFP_VERSION_1_0, &port) ? port : PORT_ANY;
        action->delivery.max_length = read_u16(reader);
        action->delivery.controller_id = read_u16(reader);
        break;
    case ARGUMENT_FIELD:
        RETURN_IF_REFUSED(read_field(reader, &id, &value, &mask));
        action->field = id;
        field_place(&fields[id], value, action->value);
        break;
    default:
        break;
    }
    return ACCEPTED;
}

static enum refusal read_actions(struct replay *replay, struct action_list *list)
{
    *list = action_store_start_list(replay->actions);
    for (unsigned left = read_u16(&replay->records); left > 0; left--) {
        struct action action;

        RETURN_IF_REFUSED(read_action(&replay->records, &action));
        RETURN_IF_REFUSED(action_store_append(replay->actions, list, &action));
    }
    return ACCEPTED;
}

static enum refusal read_instructions(struct replay *replay, struct instructions *instructions)
{
    struct reader *reader = &replay->records;

    instructions->effects = read_u8(reader);
    if (instructions->effects & ~ALL_EFFECTS)
        return REFUSED_INSTRUCTION_UNKNOWN;
    if (instructions->effects & EFFECT_METER)
        instructions->meter_id = read_u32(reader);
    if (instructions->effects & EFFECT_METADATA) {
        instructions->metadata = htobe64(read_u64(reader));
        instructions->metadata_mask = htobe64(read_u64(reader));
    }
    if (instructions->effects & EFFECT_GOTO)
        instructions->next_table = read_u8(reader);
    RETURN_IF_REFUSED(read_actions(replay, &instructions->apply));
    if (instructions->effects & EFFECT_WRITE)
        RETURN_IF_REFUSED(read_actions(replay, &instructions->write));
    return instructions->apply.count + instructions->write.count > MAX_ACTIONS ? REFUSED_ACTION_TOO_MANY
                                                                               : ACCEPTED;
}

static enum refusal remove_flow(struct tables *tables, const struct flow_spec *spec)
{
    struct flow_filter filter = flow_filter_all();

    filter.strict = true;
    filter.table = spec->table;
    filter.priority = spec->priority;
    filter.match = spec->match;
    flow_delete(tables, &filter, REMOVED_BY_REQUEST);
    return ACCEPTED;
}

static enum refusal replay_flow(struct replay *replay, bool is_gone)
{
    struct reader *reader = &replay->records;
    struct flow_spec spec = {.is_restored = true};
    uint64_t now_ns = clock_calendar_ns();
    uint64_t added_ns;

    RETURN_IF_REFUSED(read_place(reader, &spec));
    if (is_gone)
        return remove_flow(replay->tables, &spec);
    spec.cookie = read_u64(reader);
    spec.flags = read_u8(reader);
    spec.importance = read_u16(reader);
    spec.idle_timeout = read_u16(reader);
    spec.hard_timeout = read_u16(reader);
    added_ns = read_u64(reader);
    spec.age_ns = now_ns - MIN(added_ns, now_ns);
    RETURN_IF_REFUSED(read_instructions(replay, &spec.instructions));
    if (spec.hard_timeout && spec.age_ns >= spec.hard_timeout * NS_PER_SECOND)
        return remove_flow(replay->tables, &spec);
    return flow_add(replay->tables, &spec);
}

/* A bucket that named a group which did not exist must not come to watch it, and must still show the ID. */
static enum refusal set_group(struct replay *replay, const struct group_spec *spec, uint32_t *shown)
{
    struct group_table *groups = &replay->tables->groups;
    struct reader *reader = &replay->records;
    struct group_body *body;

    for (unsigned i = 0; i < spec->n_buckets; i++) {
        struct bucket_spec *bucket = &spec->buckets[i];

        bucket->weight = read_u16(reader);
        bucket->watch_port = read_u16(reader);
        shown[i] = read_u32(reader);
        bucket->watch_group = read_u8(reader) ? shown[i] : GROUP_ID_ANY;
        RETURN_IF_REFUSED(read_actions(replay, &bucket->actions));
    }
    RETURN_IF_REFUSED(group_table_find(groups, spec->id) ? group_table_modify(groups, spec)
                                                         : group_table_add(groups, spec));
    body = group_table_find(groups, spec->id)->latest;
    for (unsigned i = 0; i < spec->n_buckets; i++)
        body->buckets[i].spec.watch_group = shown[i];
    return ACCEPTED;
}

static enum refusal replay_group(struct replay *replay)
{
    struct group_spec spec = {.id = read_u32(&replay->records)};
    enum refusal refusal;
    uint32_t *shown;

    spec.type = read_u8(&replay->records);
    spec.n_buckets = read_u16(&replay->records);
    if (spec.type >= GROUP_TYPES)
        return REFUSED_GROUP_BAD_TYPE;
    spec.buckets = memory_zeroed(spec.n_buckets * sizeof *spec.buckets);
    shown = memory_zeroed(spec.n_buckets * sizeof *shown);
    refusal = set_group(replay, &spec, shown);
    free(spec.buckets);
    free(shown);
    return refusal;
}

static enum refusal replay_meter(struct reader *reader, struct meter_table *meters)
{
    struct meter_spec spec = {.id = read_u32(reader)};

    spec.flags = read_u16(reader);
    spec.n_bands = read_u8(reader);
    if (spec.n_bands > MAX_BANDS)
        return REFUSED_METER_OUT_OF_BANDS;
    for (struct band_spec *band = spec.bands; band < spec.bands + spec.n_bands; band++) {
        band->type = read_u16(reader);
        band->rate = read_u32(reader);
        band->burst = read_u32(reader);
        band->precedence_step = read_u8(reader);
    }
    return meter_table_find(meters, spec.id) ? meter_table_modify(meters, &spec)
                                             : meter_table_add(meters, &spec);
}

static enum refusal replay_record(struct replay *replay)
{
    struct reader *reader = &replay->records;
    uint8_t kind = read_u8(reader);

    replay->actions->used = 0;
    switch (kind) {
    case STATE_FLOW:
    case STATE_FLOW_GONE:
        return replay_flow(replay, kind == STATE_FLOW_GONE);
    case STATE_GROUP:
        return replay_group(replay);
    case STATE_GROUP_GONE:
        return tables_delete_group(replay->tables, read_u32(reader));
    case STATE_METER:
        return replay_meter(reader, &replay->tables->meters);
    case STATE_METER_GONE:
        return tables_delete_meter(replay->tables, read_u32(reader));
    case STATE_CONFIGURATION:
        replay->configuration = read_part(reader, read_u32(reader));
        return ACCEPTED;
    default:
        return REFUSED_REQUEST_BAD_TYPE;
    }
}

static bool refuse(size_t offset, enum refusal refusal, struct error *error)
{
    return ERROR_SET(error, "it is damaged in the record at byte %zu (%s)", offset, refusal_name(refusal));
}

bool state_replay(const uint8_t *file, size_t size, struct switch_state *state,
                  struct state_replay_outcome *outcome, struct error *error)
{
    struct replay replay = {state->datapath->fabric.tables, &state->actions};
    struct reader blocks;
    enum refusal refusal;

    *outcome = (struct state_replay_outcome){0};
    if (!state_format_check(file, size, &outcome->sound_size, error))
        return false;
    for (unsigned table = 0; table < N_TABLES; table++)
        replay.tables->flow_tables[table].max_flows = MAX_FLOWS;
    blocks = (struct reader){file + STATE_HEADER_SIZE, outcome->sound_size - STATE_HEADER_SIZE};
    while (blocks.left > 0) {
        for (replay.records = state_format_next_block(&blocks); replay.records.left > 0;) {
            size_t offset = replay.records.at - file;

            refusal = replay_record(&replay);
            if (refusal || replay.records.overrun)
                return refuse(offset, replay.records.overrun ? REFUSED_REQUEST_BAD_LENGTH : refusal, error);
            if (++outcome->n_records % RECORDS_PER_RECLAIM == 0)
                rcu_reclaim();
        }
    }
    table_features_apply_limit(state);
    refusal = replay.configuration.at ? state_configuration_apply(replay.configuration, state) : ACCEPTED;
    return !refusal || refuse(replay.configuration.at - file, refusal, error);
}
