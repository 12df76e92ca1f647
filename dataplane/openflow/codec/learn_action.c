#include "openflow/codec/learn_action.h"

#include <knit/util.h>

#include "openflow/codec/nicira_subtypes.h"
#include "tables/learned_flow.h"

/* In the 16 bits that start a spec. */
#define SPEC_WIDTH_MASK 0x3ff
#define SPEC_TARGET_SHIFT 11
#define SPEC_TARGET_MASK 3
#define SPEC_IS_IMMEDIATE (1 << 13)

static const struct piece head[] = {NUMBER(2, learn.idle_timeout),
                                    NUMBER(2, learn.hard_timeout),
                                    NUMBER(2, learn.priority),
                                    NUMBER(8, learn.cookie),
                                    NUMBER(2, learn.flags),
                                    NUMBER(1, learn.table),
                                    PADDING(1),
                                    {0}};
static const struct piece limit[] = {NUMBER(4, argument), {0}};

/* These describe the action's parts. */
static const struct piece fin_timeouts[] = {
    NUMBER(2, learn_more.fin_timeouts.idle), NUMBER(2, learn_more.fin_timeouts.hard), {0}};
static const struct piece no_result[] = {PADDING(4), {0}};
static const struct piece result[] = {
    NUMBER(2, learn_more.result.offset), PADDING(2), HEADER(learn_more.result), {0}};
static const struct piece source[] = {HEADER(learn_spec.source), NUMBER(2, learn_spec.source.offset), {0}};
static const struct piece destination[] = {
    HEADER(learn_spec.destination), NUMBER(2, learn_spec.destination.offset), {0}};

static uint16_t spec_header(const struct learn_spec *spec)
{
    return spec->source.n_bits | spec->target << SPEC_TARGET_SHIFT |
           (spec->is_immediate ? SPEC_IS_IMMEDIATE : 0);
}

static size_t immediate_size(const struct learn_spec *spec)
{
    return howmany(spec->source.n_bits, 16) * sizeof(uint16_t);
}

/* Fills in two parts. */
static enum openflow_error read_spec(uint16_t header, struct reader *body, struct action *parts)
{
    struct learn_spec *spec = &parts->learn_spec;

    memset(parts, 0, 2 * sizeof *parts);
    parts[0].type = parts[1].type = ACTION_PART;
    spec->source.n_bits = header & SPEC_WIDTH_MASK;
    spec->target = header >> SPEC_TARGET_SHIFT & SPEC_TARGET_MASK;
    spec->is_immediate = header & SPEC_IS_IMMEDIATE;
    if (spec_header(spec) != header || spec->source.n_bits > SUBFIELD_MAX_BITS)
        return REFUSED_ACTION_BAD_ARGUMENT;
    if (spec->is_immediate) {
        for (size_t i = FIELD_MAX_SIZE - immediate_size(spec); i < FIELD_MAX_SIZE; i++)
            parts[1].value[i] = read_u8(body);
    } else {
        RETURN_IF_REFUSED(action_wire_read(body, source, parts));
    }
    if (spec->target == LEARN_OUTPUT)
        return ACCEPTED;
    spec->destination.n_bits = spec->source.n_bits;
    return action_wire_read(body, destination, parts);
}

/* Fills in the action and its first part. */
static enum openflow_error read_head(uint16_t subtype, struct reader *body, struct action *action)
{
    memset(action, 0, 2 * sizeof *action);
    action[0].type = ACTION_LEARN;
    action[0].n_parts = 1;
    action[1].type = ACTION_PART;
    RETURN_IF_REFUSED(action_wire_read(body, head, action));
    RETURN_IF_REFUSED(action_wire_read(body, fin_timeouts, action + 1));
    if (subtype == NXAST_LEARN)
        return action->learn.flags & LEARN_WRITE_RESULT ? REFUSED_ACTION_BAD_ARGUMENT : ACCEPTED;
    RETURN_IF_REFUSED(action_wire_read(body, limit, action));
    action[1].learn_more.result.n_bits = !!(action->learn.flags & LEARN_WRITE_RESULT);
    return action_wire_read(body, action[1].learn_more.result.n_bits ? result : no_result, action + 1);
}

enum openflow_error learn_action_read(uint16_t subtype, struct reader *body, struct action_reading *reading)
{
    struct action action[2 + 2 * LEARN_MAX_SPECS];
    uint16_t header;

    RETURN_IF_REFUSED(read_head(subtype, body, action));
    while (body->left > 0 && (header = read_u16(body)) != 0) {
        if (action->n_parts / 2 == LEARN_MAX_SPECS)
            return REFUSED_ACTION_TOO_MANY;
        RETURN_IF_REFUSED(read_spec(header, body, action + 1 + action->n_parts));
        action->n_parts += 2;
    }
    while (body->left > 0) {
        if (read_u8(body) != 0)
            return REFUSED_ACTION_BAD_ARGUMENT;
    }
    RETURN_IF_REFUSED(action_wire_finish(body));
    return action_store_append_whole(reading->store, reading->list, action);
}

static void write_spec(struct action_writing *writing, const struct action *parts)
{
    const struct learn_spec *spec = &parts->learn_spec;

    write_u16(writing->writer, spec_header(spec));
    if (spec->is_immediate)
        write_bytes(writing->writer, parts[1].value + FIELD_MAX_SIZE - immediate_size(spec),
                    immediate_size(spec));
    else
        action_wire_write(writing, source, parts);
    if (spec->target != LEARN_OUTPUT)
        action_wire_write(writing, destination, parts);
}

void learn_action_write(struct action_writing *writing, const struct action *action)
{
    const bool has_result = action->learn.flags & LEARN_WRITE_RESULT;
    const bool is_second = has_result || action->argument;
    const size_t start =
        action_wire_start(writing->writer, NX_EXPERIMENTER_ID, is_second ? NXAST_LEARN2 : NXAST_LEARN);

    action_wire_write(writing, head, action);
    action_wire_write(writing, fin_timeouts, action + 1);
    if (is_second) {
        action_wire_write(writing, limit, action);
        action_wire_write(writing, has_result ? result : no_result, action + 1);
    }
    for (const struct action *parts = action + 2; parts < action_next(action); parts += 2)
        write_spec(writing, parts);
    action_wire_end(writing->writer, start);
}
