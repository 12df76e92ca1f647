#include "state/state_records.h"

#include <stdlib.h>

#include "lib/clock.h"
#include "openflow/codec/group_codec.h"

/* In a description, no bucket and no standard action takes more. */
#define MAX_WIRE_SIZE_OF_PART 48
#define MAX_DESCRIPTION_SIZE (OFP_MAX_MESSAGE_SIZE - OFP_MULTIPART_HEADER_SIZE)

_Static_assert(FIELD_FIRST_ALIAS <= UINT8_MAX, "a flow's fields are counted in one byte");

/* In the order of the fields' IDs, which puts each after its prerequisites. */
static void write_match(struct writer *writer, const struct match *match)
{
    const size_t count_at = writer->size;
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    write_u8(writer, 0);
    for (enum field_id id = 0; id < FIELD_FIRST_ALIAS; id++) {
        const struct field *field = &fields[id];

        if (id != FIELD_IN_PHY_PORT && field_get_from_match(field, match, value, mask)) {
            state_layout_write_field(writer, id, value, field_mask_is_full(field, mask) ? NULL : mask);
            writer->bytes[count_at]++;
        }
    }
}

enum state_format state_records_flow_format(const struct flow_spec *spec)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    for (enum field_id id = FIELD_STANDARD_COUNT; id < FIELD_FIRST_ALIAS; id++) {
        if (field_get_from_match(&fields[id], &spec->match, value, mask))
            return STATE_FORMAT_2;
    }
    return MAX(state_actions_format(spec->instructions.apply),
               state_actions_format(spec->instructions.write));
}

enum state_format state_records_write_flow(struct writer *writer, const struct flow *flow, size_t *gone_size)
{
    const uint64_t age_ns = clock_now_ns() - flow->created_ns;
    const size_t start = writer->size;
    struct flow_spec spec = {.table = flow->table,
                             .priority = rule_priority(flow_rule(flow)),
                             .idle_timeout = flow->idle_timeout,
                             .hard_timeout = flow->hard_timeout,
                             .importance = flow->importance,
                             .flags = flow->flags,
                             .cookie = flow_rule(flow)->cookie,
                             .instructions = flow_program(flow)->instructions};

    rule_get_match(flow_rule(flow), &spec.match);
    write_u8(writer, STATE_FLOW);
    state_layout_write(writer, state_layout_flow_key, &spec);
    write_match(writer, &spec.match);
    *gone_size = writer->size - start;
    state_layout_write(writer, state_layout_flow_settings, &spec);
    write_u64(writer, clock_calendar_ns() - age_ns);
    state_layout_write(writer, state_layout_instructions, &spec.instructions);
    state_actions_write(writer, spec.instructions.apply);
    if (spec.instructions.effects & EFFECT_WRITE)
        state_actions_write(writer, spec.instructions.write);
    return state_records_flow_format(&spec);
}

void state_records_make_flow_gone(struct writer *record, size_t gone_size)
{
    record->bytes[0] = STATE_FLOW_GONE;
    record->size = gone_size;
}

void state_records_write_empty_group(struct writer *writer, uint32_t id)
{
    write_u8(writer, STATE_GROUP);
    state_layout_write(writer, state_layout_group, &(struct group_spec){id, GROUP_ALL});
}

/* A release that has only format 1 cannot describe a group in more than one message. */
static bool fits_one_message(const struct group *group)
{
    struct writer description = {.version = OFP_VERSION_1_4};
    const unsigned n_fitting = group_codec_write_description(&description, group, 0, MAX_DESCRIPTION_SIZE);

    free(description.bytes);
    return n_fitting == group->latest->n_buckets;
}

static enum state_format group_format(const struct group *group)
{
    const struct group_body *body = group->latest;
    size_t n_parts = 1 + body->n_buckets;

    if (body->selection.method != SELECTION_DEFAULT || group_body_has_own_bucket_ids(body))
        return STATE_FORMAT_2;
    for (unsigned i = 0; i < body->n_buckets; i++) {
        if (state_actions_format(body->buckets[i].spec.actions) == STATE_FORMAT_2)
            return STATE_FORMAT_2;
        n_parts += body->buckets[i].spec.actions.count;
    }
    return n_parts * MAX_WIRE_SIZE_OF_PART <= MAX_DESCRIPTION_SIZE || fits_one_message(group)
               ? STATE_FORMAT_1
               : STATE_FORMAT_2;
}

static void write_selection(struct writer *writer, const struct group_selection *selection)
{
    state_layout_write(writer, state_layout_selection, selection);
    for (unsigned i = 0; i < selection->n_fields; i++)
        state_layout_write_field(writer, selection->fields[i].field, selection->fields[i].mask, NULL);
}

enum state_format state_records_write_group(struct writer *writer, const struct group *group)
{
    const struct group_body *body = group->latest;
    const enum state_format format = group_format(group);

    write_u8(writer, format == STATE_FORMAT_1 ? STATE_GROUP : STATE_GROUP_2);
    state_layout_write(writer, state_layout_group,
                       &(struct group_spec){group->id, body->type, body->n_buckets});
    if (format != STATE_FORMAT_1)
        write_selection(writer, &body->selection);
    for (const struct bucket *bucket = body->buckets; bucket < body->buckets + body->n_buckets; bucket++) {
        if (format != STATE_FORMAT_1)
            write_u32(writer, bucket->spec.id);
        state_layout_write(writer, state_layout_bucket, &bucket->spec);
        write_u8(writer, bucket->watched_group != NULL);
        state_actions_write(writer, bucket->spec.actions);
    }
    return format;
}

void state_records_write_meter(struct writer *writer, const struct meter *meter)
{
    const struct meter_spec *spec = &meter->latest->spec;

    write_u8(writer, STATE_METER);
    state_layout_write(writer, state_layout_meter, spec);
    for (unsigned i = 0; i < spec->n_bands; i++)
        state_layout_write(writer, state_layout_band, &spec->bands[i]);
}

void state_records_write_gone(struct writer *writer, enum state_record kind, uint32_t id)
{
    write_u8(writer, kind);
    write_u32(writer, id);
}
