#include "state/state_decoder.h"

#include "lib/clock.h"
#include "state/state_records.h"
#include "tables/group_mod.h"

#define ALL_EFFECTS (EFFECT_CLEAR | EFFECT_WRITE | EFFECT_METADATA | EFFECT_GOTO | EFFECT_METER)

_Static_assert(MAX_GROUP_ACTIONS <= ACTION_STORE_SIZE, "the store holds the actions of any group");

static enum openflow_error read_match(struct reader *reader, struct match *match)
{
    for (unsigned left = read_u8(reader); left > 0; left--) {
        const uint8_t *value;
        const uint8_t *mask;
        enum field_id id;

        RETURN_IF_REFUSED(state_layout_read_field(reader, &id, &value, &mask));
        if (!field_is_allowed_by(&fields[id], match))
            return REFUSED_MATCH_BAD_PREREQUISITE;
        field_add_to_match(&fields[id], match, value, mask);
    }
    return ACCEPTED;
}

static enum openflow_error read_instructions(struct reader *reader, struct action_store *store,
                                             struct instructions *instructions)
{
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_instructions, instructions));
    if (instructions->effects & ~ALL_EFFECTS)
        return REFUSED_INSTRUCTION_UNKNOWN;
    RETURN_IF_REFUSED(state_actions_read(reader, store, &instructions->apply));
    if (instructions->effects & EFFECT_WRITE)
        RETURN_IF_REFUSED(state_actions_read(reader, store, &instructions->write));
    return instructions->apply.count + instructions->write.count > MAX_ACTIONS ? REFUSED_ACTION_TOO_MANY
                                                                               : ACCEPTED;
}

static enum openflow_error read_flow(struct reader *reader, struct state_decoder *decoder)
{
    struct flow_spec *spec = &decoder->flow;
    size_t left = reader->left;

    *spec = (struct flow_spec){.is_restored = true};
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_flow_key, spec));
    RETURN_IF_REFUSED(read_match(reader, &spec->match));
    if (spec->table >= N_TABLES)
        return REFUSED_FLOW_BAD_TABLE;
    decoder->gone_size = 1 + left - reader->left;
    if (decoder->kind == STATE_FLOW_GONE)
        return ACCEPTED;
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_flow_settings, spec));
    decoder->added_ns = read_u64(reader);
    return read_instructions(reader, &decoder->actions, &spec->instructions);
}

static enum openflow_error read_selection(struct reader *reader, struct group_selection *selection)
{
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_selection, selection));
    if (selection->n_fields > FIELD_COUNT)
        return REFUSED_MATCH_DUPLICATE_FIELD;
    for (unsigned i = 0; i < selection->n_fields; i++) {
        const uint8_t *mask;
        enum field_id id;

        RETURN_IF_REFUSED(state_layout_read_field(reader, &id, &mask, NULL));
        group_selection_set_field(&selection->fields[i], id, mask);
    }
    return ACCEPTED;
}

static enum openflow_error read_group(struct reader *reader, struct state_decoder *decoder)
{
    struct group_spec *spec = &decoder->group;

    decoder->has_bucket_ids = decoder->kind == STATE_GROUP_2;
    decoder->kind = STATE_GROUP;
    *spec = (struct group_spec){.buckets = decoder->buckets, .selection.fields = decoder->selected_fields};
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_group, spec));
    decoder->id = spec->id;
    if (spec->type >= GROUP_TYPES)
        return REFUSED_GROUP_BAD_TYPE;
    if (spec->n_buckets > ARRAY_SIZE(decoder->buckets))
        return REFUSED_GROUP_OUT_OF_BUCKETS;
    if (decoder->has_bucket_ids)
        RETURN_IF_REFUSED(read_selection(reader, &spec->selection));
    for (unsigned i = 0; i < spec->n_buckets; i++) {
        struct bucket_spec *bucket = &spec->buckets[i];

        *bucket = (struct bucket_spec){.id = decoder->has_bucket_ids ? read_u32(reader) : i};
        RETURN_IF_REFUSED(state_layout_read(reader, state_layout_bucket, bucket));
        bucket->ignores_watch_group = !read_u8(reader);
        RETURN_IF_REFUSED(state_actions_read(reader, &decoder->actions, &bucket->actions));
    }
    return decoder->has_bucket_ids ? group_mod_number_buckets(spec->buckets, spec->n_buckets) : ACCEPTED;
}

static enum openflow_error read_meter(struct reader *reader, struct state_decoder *decoder)
{
    struct meter_spec *spec = &decoder->meter;

    *spec = (struct meter_spec){0};
    RETURN_IF_REFUSED(state_layout_read(reader, state_layout_meter, spec));
    decoder->id = spec->id;
    if (spec->n_bands > MAX_BANDS)
        return REFUSED_METER_OUT_OF_BANDS;
    for (unsigned i = 0; i < spec->n_bands; i++)
        RETURN_IF_REFUSED(state_layout_read(reader, state_layout_band, &spec->bands[i]));
    return ACCEPTED;
}

static enum openflow_error read_contents(struct reader *reader, struct state_decoder *decoder)
{
    switch (decoder->kind) {
    case STATE_FLOW:
    case STATE_FLOW_GONE:
        return read_flow(reader, decoder);
    case STATE_GROUP:
    case STATE_GROUP_2:
        return read_group(reader, decoder);
    case STATE_METER:
        return read_meter(reader, decoder);
    case STATE_GROUP_GONE:
    case STATE_METER_GONE:
        decoder->id = read_u32(reader);
        return ACCEPTED;
    case STATE_CONFIGURATION:
        decoder->configuration = read_part(reader, read_u32(reader));
        return ACCEPTED;
    default:
        return REFUSED_REQUEST_BAD_TYPE;
    }
}

enum openflow_error state_decoder_read(struct state_decoder *decoder, struct reader *records)
{
    enum openflow_error of_error;

    decoder->actions.used = 0;
    decoder->kind = read_u8(records);
    decoder->gone_size = STATE_ID_RECORD_SIZE;
    of_error = read_contents(records, decoder);
    return records->overrun ? REFUSED_REQUEST_BAD_LENGTH : of_error;
}

enum state_format state_decoder_format(const struct state_decoder *decoder)
{
    if (decoder->kind == STATE_FLOW)
        return state_records_flow_format(&decoder->flow);
    return decoder->kind == STATE_GROUP && decoder->has_bucket_ids ? STATE_FORMAT_2 : STATE_FORMAT_1;
}

bool state_decoder_has_expired(const struct state_decoder *decoder, uint64_t calendar_ns)
{
    uint16_t timeout = decoder->flow.hard_timeout;

    return timeout && calendar_ns - MIN(decoder->added_ns, calendar_ns) >= timeout * NS_PER_SECOND;
}
