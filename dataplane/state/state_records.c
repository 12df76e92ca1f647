#include "state/state_records.h"

#include "lib/clock.h"
#include "openflow/codec/match_codec.h"

static void write_field(struct writer *writer, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    write_u8(writer, match_field_number(id) << 1 | (mask != NULL));
    write_bytes(writer, value, fields[id].size);
    if (mask)
        write_bytes(writer, mask, fields[id].size);
}

static void write_place(struct writer *writer, const struct flow *flow)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    struct match match;
    size_t count_at;

    write_u8(writer, flow->table);
    write_u16(writer, rule_priority(flow_rule(flow)));
    count_at = writer->size;
    write_u8(writer, 0);
    rule_get_match(flow_rule(flow), &match);
    for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
        const struct field *field = &fields[id];

        if (id != FIELD_IN_PHY_PORT && field_get_from_match(field, &match, value, mask)) {
            write_field(writer, id, value, field_mask_is_full(field, mask) ? NULL : mask);
            writer->bytes[count_at]++;
        }
    }
}

static void write_action(struct writer *writer, const struct action *action)
{
    uint8_t plain[FIELD_MAX_SIZE];

    write_u8(writer, action->type | (action->is_loose ? STATE_LOOSE_ACTION : 0));
    switch (action_infos[action->type].argument) {
    case ARGUMENT_TTL:
        write_u8(writer, action->argument);
        break;
    case ARGUMENT_ETHERTYPE:
        write_u16(writer, action->argument);
        break;
    case ARGUMENT_ID:
        write_u32(writer, action->argument);
        break;
    case ARGUMENT_PORT:
        write_u16(writer, action->argument);
        write_u16(writer, action->delivery.max_length);
        write_u16(writer, action->delivery.controller_id);
        break;
    case ARGUMENT_FIELD:
        field_unplace(&fields[action->field], action->value, plain);
        write_field(writer, action->field, plain, NULL);
        break;
    default:
        break;
    }
}

static void write_actions(struct writer *writer, struct action_list list)
{
    write_u16(writer, list.count);
    for (unsigned i = 0; i < list.count; i++)
        write_action(writer, &list.items[i]);
}

size_t state_records_write_flow(struct writer *writer, const struct flow *flow)
{
    const struct instructions *instructions = &flow_program(flow)->instructions;
    uint64_t age_ns = clock_now_ns() - flow->created_ns;
    size_t start = writer->size;
    size_t gone_size;

    write_u8(writer, STATE_FLOW);
    write_place(writer, flow);
    gone_size = writer->size - start;
    write_u64(writer, flow_rule(flow)->cookie);
    write_u8(writer, flow->flags);
    write_u16(writer, flow->importance);
    write_u16(writer, flow->idle_timeout);
    write_u16(writer, flow->hard_timeout);
    write_u64(writer, clock_calendar_ns() - age_ns);
    write_u8(writer, instructions->effects);
    if (instructions->effects & EFFECT_METER)
        write_u32(writer, instructions->meter_id);
    if (instructions->effects & EFFECT_METADATA) {
        write_u64(writer, be64toh(instructions->metadata));
        write_u64(writer, be64toh(instructions->metadata_mask));
    }
    if (instructions->effects & EFFECT_GOTO)
        write_u8(writer, instructions->next_table);
    write_actions(writer, instructions->apply);
    if (instructions->effects & EFFECT_WRITE)
        write_actions(writer, instructions->write);
    return gone_size;
}

void state_records_make_flow_gone(struct writer *record, size_t gone_size)
{
    record->bytes[0] = STATE_FLOW_GONE;
    record->size = gone_size;
}

static void start_group(struct writer *writer, uint32_t id, enum group_type type, unsigned n_buckets)
{
    write_u8(writer, STATE_GROUP);
    write_u32(writer, id);
    write_u8(writer, type);
    write_u16(writer, n_buckets);
}

void state_records_write_empty_group(struct writer *writer, uint32_t id)
{
    start_group(writer, id, GROUP_ALL, 0);
}

void state_records_write_group(struct writer *writer, const struct group *group)
{
    const struct group_body *body = group->latest;

    start_group(writer, group->id, body->type, body->n_buckets);
    for (const struct bucket *bucket = body->buckets; bucket < body->buckets + body->n_buckets; bucket++) {
        write_u16(writer, bucket->spec.weight);
        write_u16(writer, bucket->spec.watch_port);
        write_u32(writer, bucket->spec.watch_group);
        write_u8(writer, bucket->watched_group != NULL);
        write_actions(writer, bucket->spec.actions);
    }
}

void state_records_write_meter(struct writer *writer, const struct meter *meter)
{
    const struct meter_spec *spec = &meter->latest->spec;

    write_u8(writer, STATE_METER);
    write_u32(writer, spec->id);
    write_u16(writer, spec->flags);
    write_u8(writer, spec->n_bands);
    for (const struct band_spec *band = spec->bands; band < spec->bands + spec->n_bands; band++) {
        write_u16(writer, band->type);
        write_u32(writer, band->rate);
        write_u32(writer, band->burst);
        write_u8(writer, band->precedence_step);
    }
}

void state_records_write_gone(struct writer *writer, enum state_record kind, uint32_t id)
{
    write_u8(writer, kind);
    write_u32(writer, id);
}
