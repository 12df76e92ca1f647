#include "state/state_actions.h"

#include <assert.h>
#include <string.h>

#include "state/state_layout.h"
#include "tables/learned_flow.h"

#define LOOSE 0x80     /* with an action's number */
#define SPELLING 127   /* in place of a number: a spelling follows, and then the action */
#define MAX_SPELLING 7 /* all that an action has room for; one that is not known here changes only dumps */
#define MAX_MEMBERS 12

_Static_assert(SPELT_AS_LOAD == 1 && SPELT_AS_ORIGINAL == 2 && SPELT_AS_SUCCESSOR == 3 && LEARN_MATCH == 0 &&
                   LEARN_LOAD == 1 && LEARN_OUTPUT == 2,
               "these numbers are stored");

/* What follows the members. */
enum tail {
    NO_TAIL,
    PART, /* nothing, but the members reach into one part */
    VALUE,
    DATA,
    ACTIONS,
    SPECS,
};

struct stored_action {
    uint8_t number; /* never to change */
    uint8_t type;
    uint8_t tail;
    struct state_member layout[MAX_MEMBERS]; /* of an action and its first part */
};

struct action_pair {
    struct action first;
    struct action second;
};

#define MEMBER(form, size, member) STATE_MEMBER(form, size, struct action_pair, member)
#define NUMBER(size, member) MEMBER(NUMBER, size, first.member)
#define SUBFIELD(member) MEMBER(SUBFIELD, 0, first.member)
#define ARGUMENT(size) NUMBER(size, argument)
#define OUT_PORT MEMBER(PORT, 2, first.argument)
#define LEARN_RESULT \
    STATE_MEMBER_IF(LEARN_WRITE_RESULT, SUBFIELD, 0, struct action_pair, second.learn_more.result)
#define CHOICE                                                                      \
    NUMBER(1, choice.fields), NUMBER(2, choice.basis), NUMBER(1, choice.algorithm), \
        SUBFIELD(choice.destination)

/* clang-format off */
static const struct stored_action stored_actions[] = {
    {0,  ACTION_OUTPUT,           NO_TAIL, {OUT_PORT, NUMBER(2, delivery.max_length),
                                            NUMBER(2, delivery.controller_id)}},
    {11, ACTION_COPY_TTL_OUT},
    {12, ACTION_COPY_TTL_IN},
    {15, ACTION_SET_MPLS_TTL,     NO_TAIL, {ARGUMENT(1)}},
    {16, ACTION_DEC_MPLS_TTL},
    {17, ACTION_PUSH_VLAN,        NO_TAIL, {ARGUMENT(2)}},
    {18, ACTION_POP_VLAN},
    {19, ACTION_PUSH_MPLS,        NO_TAIL, {ARGUMENT(2)}},
    {20, ACTION_POP_MPLS,         NO_TAIL, {ARGUMENT(2)}},
    {21, ACTION_SET_QUEUE,        NO_TAIL, {ARGUMENT(4)}},
    {22, ACTION_GROUP,            NO_TAIL, {ARGUMENT(4)}},
    {23, ACTION_SET_NW_TTL,       NO_TAIL, {ARGUMENT(1)}},
    {24, ACTION_DEC_NW_TTL},
    {25, ACTION_SET_FIELD,        VALUE},
    {26, ACTION_PUSH_PBB,         NO_TAIL, {ARGUMENT(2)}},
    {27, ACTION_POP_PBB},

    {28, ACTION_COPY_FIELD,       NO_TAIL, {SUBFIELD(move.source), SUBFIELD(move.destination)}},
    {29, ACTION_METER,            NO_TAIL, {ARGUMENT(4)}},
    {32, ACTION_SET_BITS,         PART,    {MEMBER(FIELD, 0, first.field), MEMBER(WIDE, 0, first.value),
                                            MEMBER(WIDE, 0, second.value)}},
    {33, ACTION_RESUBMIT,         NO_TAIL, {OUT_PORT, NUMBER(1, table)}},
    {34, ACTION_STACK_PUSH,       NO_TAIL, {SUBFIELD(move.source)}},
    {35, ACTION_STACK_POP,        NO_TAIL, {SUBFIELD(move.destination)}},
    {36, ACTION_OUTPUT_FIELD,     NO_TAIL, {SUBFIELD(move.source), ARGUMENT(2)}},
    {37, ACTION_OUTPUT_TRUNCATED, NO_TAIL, {OUT_PORT, NUMBER(4, max_size)}},
    {38, ACTION_CLONE,            ACTIONS},
    {39, ACTION_NOTE,             DATA},
    {40, ACTION_EXIT},
    {41, ACTION_CONJUNCTION,      NO_TAIL, {ARGUMENT(4), NUMBER(1, clause.index), NUMBER(1, clause.count)}},
    {42, ACTION_LEARN,            SPECS,   {NUMBER(1, learn.flags), NUMBER(1, learn.table),
                                            NUMBER(2, learn.priority), NUMBER(8, learn.cookie),
                                            NUMBER(2, learn.idle_timeout), NUMBER(2, learn.hard_timeout),
                                            MEMBER(NUMBER, 2, second.learn_more.fin_timeouts.idle),
                                            MEMBER(NUMBER, 2, second.learn_more.fin_timeouts.hard),
                                            ARGUMENT(4), LEARN_RESULT}},
    {43, ACTION_FIN_TIMEOUT,      NO_TAIL, {NUMBER(2, fin_timeouts.idle), NUMBER(2, fin_timeouts.hard)}},
    {44, ACTION_MULTIPATH,        NO_TAIL, {CHOICE, NUMBER(2, choice.max_link), ARGUMENT(4)}},
    {45, ACTION_BUNDLE,           DATA,    {CHOICE}},
    {46, ACTION_CHECK_PKT_LARGER, NO_TAIL, {ARGUMENT(2), SUBFIELD(move.destination)}},
    {47, ACTION_DEC_TTL_IDS,      DATA},
    {48, ACTION_CONTROLLER,       DATA,    {NUMBER(2, controller.delivery.max_length),
                                            NUMBER(2, controller.delivery.controller_id),
                                            NUMBER(1, controller.reason),
                                            MEMBER(FLAG, 1, first.controller.pauses), ARGUMENT(4)}},
};

_Static_assert(ARRAY_SIZE(stored_actions) == 16 + ACTION_TYPES - ACTION_STANDARD_TYPES - 2,
               "every action has a row, except for ACTION_PART and ACTION_UNROLL, which no table holds");

/* Of the two parts of a learn action's spec. */
static const struct state_member spec_start[] = {
    NUMBER(1, learn_spec.target), MEMBER(FLAG, 1, first.learn_spec.is_immediate),
    SUBFIELD(learn_spec.destination), {0},
};
static const struct state_member spec_source[] = {SUBFIELD(learn_spec.source), {0}};
static const struct state_member spec_immediate[] = {
    NUMBER(2, learn_spec.source.n_bits), MEMBER(WIDE, 0, second.value), {0},
};
/* clang-format on */

enum state_format state_actions_format(struct action_list list)
{
    ACTIONS_FOREACH (action, list) {
        if (action_is_extension(action) || action->spelling != SPELT_USUALLY)
            return STATE_FORMAT_2;
    }
    return STATE_FORMAT_1;
}

static void write_tail(struct writer *writer, const struct action *action, enum tail tail)
{
    uint8_t plain[FIELD_MAX_SIZE];

    switch (tail) {
    case VALUE:
        field_unplace(&fields[action->field], action->value, plain);
        state_layout_write_field(writer, action->field, plain, NULL);
        break;
    case DATA:
        write_u16(writer, action_data_size(action));
        for (const struct action *part = action + 1; part < action_next(action); part++)
            write_bytes(writer, part->value, part->argument);
        break;
    case ACTIONS:
        state_actions_write(writer, action_parts(action));
        break;
    case SPECS:
        write_u16(writer, action->n_parts / 2);
        for (const struct action *spec = action + 2; spec < action_next(action); spec += 2) {
            state_layout_write(writer, spec_start, spec);
            state_layout_write(writer, spec->learn_spec.is_immediate ? spec_immediate : spec_source, spec);
        }
        break;
    default:
        break;
    }
}

static void write_action(struct writer *writer, const struct action *action)
{
    const struct stored_action *stored = stored_actions;

    for (; stored->type != action->type; stored++)
        assert(stored + 1 < stored_actions + ARRAY_SIZE(stored_actions));
    if (action->spelling != SPELT_USUALLY) {
        write_u8(writer, SPELLING);
        write_u8(writer, action->spelling);
    }
    write_u8(writer, stored->number | (action->is_loose ? LOOSE : 0));
    state_layout_write(writer, stored->layout, action);
    write_tail(writer, action, stored->tail);
}

void state_actions_write(struct writer *writer, struct action_list list)
{
    const size_t count_at = writer->size;
    unsigned count = 0;

    write_u16(writer, 0);
    ACTIONS_FOREACH (action, list) {
        write_action(writer, action);
        count++;
    }
    store_be16(writer->bytes + count_at, count);
}

/* The next three finish an action whose members have been read, and append it. */

static enum openflow_error read_value(struct reader *reader, struct action_store *store,
                                      struct action_list *list, struct action *action)
{
    const uint8_t *value;
    enum field_id id;

    RETURN_IF_REFUSED(state_layout_read_field(reader, &id, &value, NULL));
    action->field = id;
    field_place(&fields[id], value, action->value);
    return (action->spelling ? action_store_append_whole : action_store_append)(store, list, action);
}

static enum openflow_error read_data(struct reader *reader, struct action_store *store,
                                     struct action_list *list, const struct action *action)
{
    const struct reader data = read_part(reader, read_u16(reader));

    return action_store_append_with_data(store, list, action, data.at, data.left);
}

static enum openflow_error read_specs(struct reader *reader, struct action_store *store,
                                      struct action_list *list, const struct action start[2])
{
    const size_t n_specs = read_u16(reader);
    struct action learn[2 + 2 * LEARN_MAX_SPECS];

    if (n_specs > LEARN_MAX_SPECS)
        return REFUSED_ACTION_TOO_MANY;
    memcpy(learn, start, 2 * sizeof *learn);
    memset(learn + 2, 0, 2 * n_specs * sizeof *learn);
    learn->n_parts = 1 + 2 * n_specs;
    for (struct action *spec = learn + 2; spec < action_next(learn); spec += 2) {
        const struct learn_spec *read = &spec->learn_spec;

        spec[0].type = spec[1].type = ACTION_PART;
        RETURN_IF_REFUSED(state_layout_read(reader, spec_start, spec));
        RETURN_IF_REFUSED(state_layout_read(reader, read->is_immediate ? spec_immediate : spec_source, spec));
        if (read->target == LEARN_OUTPUT && read->destination.n_bits > 0)
            return REFUSED_ACTION_BAD_ARGUMENT;
    }
    return action_store_append_whole(store, list, learn);
}

static enum openflow_error append_actions(struct reader *reader, struct action_store *store,
                                          struct action_list *list);

static enum openflow_error read_clone(struct reader *reader, struct action_store *store,
                                      struct action_list *list)
{
    struct action_list inner;
    enum openflow_error inner_error;
    enum openflow_error of_error;

    RETURN_IF_REFUSED(action_store_open_clone(store, list, &inner));
    inner_error = append_actions(reader, store, &inner);
    of_error = action_store_close_clone(store, list, inner);
    return inner_error ? inner_error : of_error;
}

/* Reads all that comes before the tail. */
static enum openflow_error read_start(struct reader *reader, struct action action[2], enum tail *tail)
{
    uint8_t number = read_u8(reader);
    const uint8_t spelling = number == SPELLING ? read_u8(reader) : SPELT_USUALLY;

    if (number == SPELLING)
        number = read_u8(reader);
    if (spelling > MAX_SPELLING)
        return REFUSED_ACTION_BAD_TYPE;
    for (const struct stored_action *stored = stored_actions;
         stored < stored_actions + ARRAY_SIZE(stored_actions); stored++) {
        if (stored->number != (number & ~LOOSE))
            continue;
        memset(action, 0, 2 * sizeof *action);
        action[0].type = stored->type;
        action[0].spelling = spelling;
        action[0].is_loose = number & LOOSE;
        action[0].n_parts = stored->tail == PART;
        action[1].type = ACTION_PART;
        *tail = stored->tail;
        return state_layout_read(reader, stored->layout, action);
    }
    return REFUSED_ACTION_BAD_TYPE;
}

static enum openflow_error read_action(struct reader *reader, struct action_store *store,
                                       struct action_list *list)
{
    struct action action[2];
    enum tail tail;

    RETURN_IF_REFUSED(read_start(reader, action, &tail));
    switch (tail) {
    case VALUE:
        return read_value(reader, store, list, action);
    case DATA:
        return read_data(reader, store, list, action);
    case SPECS:
        return read_specs(reader, store, list, action);
    case ACTIONS:
        return action->is_loose || action->spelling ? REFUSED_ACTION_BAD_TYPE
                                                    : read_clone(reader, store, list);
    default:
        return action_store_append_whole(store, list, action);
    }
}

static enum openflow_error append_actions(struct reader *reader, struct action_store *store,
                                          struct action_list *list)
{
    for (unsigned left = read_u16(reader); left > 0; left--)
        RETURN_IF_REFUSED(read_action(reader, store, list));
    return ACCEPTED;
}

enum openflow_error state_actions_read(struct reader *reader, struct action_store *store,
                                       struct action_list *list)
{
    *list = action_store_start_list(store);
    return append_actions(reader, store, list);
}
