#include "state/state_decoder.h"

#include "lib/clock.h"
#include "openflow/codec/match_codec.h"

#define ALL_EFFECTS (EFFECT_CLEAR | EFFECT_WRITE | EFFECT_METADATA | EFFECT_GOTO | EFFECT_METER)

/* `mask` gets NULL if it has none. */
static enum openflow_error read_field(struct reader *reader, enum field_id *id, const uint8_t **value,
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

static enum openflow_error read_place(struct reader *reader, struct flow_spec *spec)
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

static enum openflow_error read_action(struct reader *reader, struct action *action)
{
    uint8_t type = read_u8(reader);
    const uint8_t *value;
    const uint8_t *mask;
    enum field_id id;
    uint16_t port;

    memset(action, 0, sizeof *action);
    action->type = type & ~STATE_LOOSE_ACTION;
    action->is_loose = type & STATE_LOOSE_ACTION;
    if (action->type >= ACTION_STANDARD_TYPES || !action_infos[action->type].name)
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

static enum openflow_error read_actions(struct reader *reader, struct action_store *store,
                                        struct action_list *list)
{
    *list = action_store_start_list(store);
    for (unsigned left = read_u16(reader); left > 0; left--) {
        struct action action;

        RETURN_IF_REFUSED(read_action(reader, &action));
        RETURN_IF_REFUSED(action_store_append(store, list, &action));
    }
    return ACCEPTED;
}

static enum openflow_error read_instructions(struct reader *reader, struct action_store *store,
                                             struct instructions *instructions)
{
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
    RETURN_IF_REFUSED(read_actions(reader, store, &instructions->apply));
    if (instructions->effects & EFFECT_WRITE)
        RETURN_IF_REFUSED(read_actions(reader, store, &instructions->write));
    return instructions->apply.count + instructions->write.count > MAX_ACTIONS ? REFUSED_ACTION_TOO_MANY
                                                                               : ACCEPTED;
}

static enum openflow_error read_flow(struct reader *reader, struct state_decoder *decoder)
{
    struct flow_spec *spec = &decoder->flow;
    size_t left = reader->left;

    *spec = (struct flow_spec){.is_restored = true};
    RETURN_IF_REFUSED(read_place(reader, spec));
    decoder->gone_size = 1 + left - reader->left;
    if (decoder->kind == STATE_FLOW_GONE)
        return ACCEPTED;
    spec->cookie = read_u64(reader);
    spec->flags = read_u8(reader);
    spec->importance = read_u16(reader);
    spec->idle_timeout = read_u16(reader);
    spec->hard_timeout = read_u16(reader);
    decoder->added_ns = read_u64(reader);
    return read_instructions(reader, &decoder->actions, &spec->instructions);
}

static enum openflow_error read_group(struct reader *reader, struct state_decoder *decoder)
{
    struct group_spec *spec = &decoder->group;

    spec->id = decoder->id = read_u32(reader);
    spec->type = read_u8(reader);
    spec->n_buckets = read_u16(reader);
    spec->buckets = decoder->buckets;
    if (spec->type >= GROUP_TYPES)
        return REFUSED_GROUP_BAD_TYPE;
    if (spec->n_buckets > ARRAY_SIZE(decoder->buckets))
        return REFUSED_GROUP_OUT_OF_BUCKETS;
    for (unsigned i = 0; i < spec->n_buckets; i++) {
        struct bucket_spec *bucket = &spec->buckets[i];

        bucket->weight = read_u16(reader);
        bucket->watch_port = read_u16(reader);
        decoder->shown_watch_groups[i] = read_u32(reader);
        bucket->watch_group = read_u8(reader) ? decoder->shown_watch_groups[i] : GROUP_ID_ANY;
        RETURN_IF_REFUSED(read_actions(reader, &decoder->actions, &bucket->actions));
    }
    return ACCEPTED;
}

static enum openflow_error read_meter(struct reader *reader, struct state_decoder *decoder)
{
    struct meter_spec *spec = &decoder->meter;

    decoder->id = read_u32(reader);
    *spec = (struct meter_spec){.id = decoder->id, .flags = read_u16(reader)};
    spec->n_bands = read_u8(reader);
    if (spec->n_bands > MAX_BANDS)
        return REFUSED_METER_OUT_OF_BANDS;
    for (struct band_spec *band = spec->bands; band < spec->bands + spec->n_bands; band++) {
        band->type = read_u16(reader);
        band->rate = read_u32(reader);
        band->burst = read_u32(reader);
        band->precedence_step = read_u8(reader);
    }
    return ACCEPTED;
}

static enum openflow_error read_contents(struct reader *reader, struct state_decoder *decoder)
{
    switch (decoder->kind) {
    case STATE_FLOW:
    case STATE_FLOW_GONE:
        return read_flow(reader, decoder);
    case STATE_GROUP:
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

bool state_decoder_has_expired(const struct state_decoder *decoder, uint64_t calendar_ns)
{
    uint16_t timeout = decoder->flow.hard_timeout;

    return timeout && calendar_ns - MIN(decoder->added_ns, calendar_ns) >= timeout * NS_PER_SECOND;
}
