#include "openflow/codec/nicira_actions.h"

#include <knit/util.h>

#include "openflow/codec/controller_action.h"
#include "openflow/codec/field_actions.h"
#include "openflow/codec/learn_action.h"

#define MAX_PIECES 10
#define BUNDLE_MEMBER_TYPE 0x00000002 /* the header NXM_OF_IN_PORT */

/* The actions of a fixed size. The first row of a type is the one that is written. */
/* clang-format off */
static const struct form {
    uint16_t subtype;
    struct action start; /* what the layout does not say */
    struct piece layout[MAX_PIECES];
} forms[] = {
    {NXAST_RESUBMIT_TABLE, {ACTION_RESUBMIT}, {NUMBER(2, argument), NUMBER(1, table)}},
    {NXAST_RESUBMIT,       {ACTION_RESUBMIT, .table = RESUBMIT_SAME_TABLE}, {NUMBER(2, argument)}},
    {NXAST_SET_QUEUE,      {ACTION_SET_QUEUE}, {PADDING(2), NUMBER(4, argument)}},
    {NXAST_POP_QUEUE,      {ACTION_SET_QUEUE, .spelling = SPELT_AS_ORIGINAL, .is_loose = true}},
    {NXAST_GROUP,          {ACTION_GROUP}, {PADDING(2), NUMBER(4, argument)}},
    {NXAST_DEC_TTL,        {ACTION_DEC_NW_TTL}},
    {NXAST_PUSH_MPLS,      {ACTION_PUSH_MPLS}, {NUMBER(2, argument)}},
    {NXAST_POP_MPLS,       {ACTION_POP_MPLS}, {NUMBER(2, argument)}},
    {NXAST_SET_MPLS_TTL,   {ACTION_SET_MPLS_TTL}, {NUMBER(1, argument)}},
    {NXAST_DEC_MPLS_TTL,   {ACTION_DEC_MPLS_TTL}},
    {NXAST_EXIT,           {ACTION_EXIT}},
    {NXAST_OUTPUT_TRUNC,   {ACTION_OUTPUT_TRUNCATED}, {NUMBER(2, argument), NUMBER(4, max_size)}},
    {NXAST_FIN_TIMEOUT,    {ACTION_FIN_TIMEOUT},
        {NUMBER(2, fin_timeouts.idle), NUMBER(2, fin_timeouts.hard)}},
    {NXAST_CONJUNCTION,    {ACTION_CONJUNCTION},
        {NUMBER(1, clause.index), NUMBER(1, clause.count), NUMBER(4, argument)}},
    {NXAST_OUTPUT_REG,     {ACTION_OUTPUT_FIELD},
        {RANGE(move.source), HEADER(move.source), NUMBER(2, argument)}},
    {NXAST_OUTPUT_REG2,    {ACTION_OUTPUT_FIELD},
        {RANGE(move.source), NUMBER(2, argument), HEADER(move.source)}},
    {NXAST_STACK_PUSH,     {ACTION_STACK_PUSH},
        {NUMBER(2, move.source.offset), HEADER(move.source), NUMBER(2, move.source.n_bits)}},
    {NXAST_STACK_POP,      {ACTION_STACK_POP},
        {NUMBER(2, move.destination.offset), HEADER(move.destination), NUMBER(2, move.destination.n_bits)}},
    {NXAST_CHECK_PKT_LARGER, {ACTION_CHECK_PKT_LARGER, .move.destination.n_bits = 1},
        {NUMBER(2, argument), NUMBER(2, move.destination.offset), HEADER(move.destination)}},
    {NXAST_MULTIPATH,      {ACTION_MULTIPATH},
        {NUMBER(2, choice.fields), NUMBER(2, choice.basis), PADDING(2), NUMBER(2, choice.algorithm),
         NUMBER(2, choice.max_link), NUMBER(4, argument), PADDING(2), RANGE(choice.destination),
         HEADER(choice.destination)}},
};
/* clang-format on */

static const struct piece bundle_head[] = {
    NUMBER(2, choice.algorithm), NUMBER(2, choice.fields), NUMBER(2, choice.basis), {0}};
static const struct piece bundle_output[] = {PADDING(10), {0}};
static const struct piece bundle_load[] = {
    RANGE(choice.destination), HEADER(choice.destination), PADDING(4), {0}};

static enum openflow_error read_form(const struct form *form, struct reader *body,
                                     struct action_reading *reading)
{
    struct action action;

    memcpy(&action, &form->start, sizeof action);
    RETURN_IF_REFUSED(action_wire_read(body, form->layout, &action));
    RETURN_IF_REFUSED(action_wire_finish(body));
    return action_store_append(reading->store, reading->list, &action);
}

/* The action ends with `count` numbers of 16 bits. */
static enum openflow_error read_numbers(struct reader *body, size_t count, const struct action *action,
                                        struct action_reading *reading)
{
    const uint8_t *numbers = read_bytes(body, count * sizeof(uint16_t));

    RETURN_IF_REFUSED(action_wire_finish(body));
    return action_store_append_with_data(reading->store, reading->list, action, numbers,
                                         count * sizeof(uint16_t));
}

static enum openflow_error read_bundle(const struct piece *layout, struct reader *body,
                                       struct action_reading *reading)
{
    struct action action = {ACTION_BUNDLE};
    uint32_t member_type;
    uint16_t n_members;

    RETURN_IF_REFUSED(action_wire_read(body, bundle_head, &action));
    member_type = read_u32(body);
    n_members = read_u16(body);
    RETURN_IF_REFUSED(action_wire_read(body, layout, &action));
    if (member_type != BUNDLE_MEMBER_TYPE)
        return REFUSED_ACTION_BAD_ARGUMENT;
    return read_numbers(body, n_members, &action, reading);
}

static enum openflow_error read_dec_ttl(struct reader *body, struct action_reading *reading)
{
    const uint16_t n_controllers = read_u16(body);

    read_bytes(body, 4);
    return read_numbers(body, n_controllers, &(struct action){ACTION_DEC_TTL_IDS}, reading);
}

enum openflow_error nicira_actions_read(uint16_t subtype, struct reader *body, struct action_reading *reading)
{
    for (const struct form *form = forms; form < forms + ARRAY_SIZE(forms); form++) {
        if (form->subtype == subtype)
            return read_form(form, body, reading);
    }
    switch (subtype) {
    case NXAST_NOTE:
        return action_store_append_with_data(reading->store, reading->list, &(struct action){ACTION_NOTE},
                                             body->at, body->left);
    case NXAST_BUNDLE:
    case NXAST_BUNDLE_LOAD:
        return read_bundle(subtype == NXAST_BUNDLE ? bundle_output : bundle_load, body, reading);
    case NXAST_DEC_TTL_CNT_IDS:
        return read_dec_ttl(body, reading);
    case NXAST_CONTROLLER:
    case NXAST_CONTROLLER2:
        return controller_action_read(subtype, body, reading);
    case NXAST_LEARN:
    case NXAST_LEARN2:
        return learn_action_read(subtype, body, reading);
    default:
        return field_actions_read_nicira(subtype, body, reading);
    }
}

static void write_form(struct action_writing *writing, const struct action *action)
{
    for (const struct form *form = forms; form < forms + ARRAY_SIZE(forms); form++) {
        if (form->start.type == action->type && form->start.is_loose == action->is_loose) {
            const size_t start = action_wire_start(writing->writer, NX_EXPERIMENTER_ID, form->subtype);

            action_wire_write(writing, form->layout, action);
            action_wire_end(writing->writer, start);
            return;
        }
    }
    writing->is_incomplete = true;
}

static void write_with_data(struct action_writing *writing, uint16_t subtype, const struct action *action)
{
    struct writer *writer = writing->writer;
    const size_t start = action_wire_start(writer, NX_EXPERIMENTER_ID, subtype);
    const size_t count = action_data_size(action) / sizeof(uint16_t);

    if (action->type == ACTION_BUNDLE) {
        action_wire_write(writing, bundle_head, action);
        write_u32(writer, BUNDLE_MEMBER_TYPE);
        write_u16(writer, count);
        action_wire_write(writing, subtype == NXAST_BUNDLE ? bundle_output : bundle_load, action);
    } else if (action->type == ACTION_DEC_TTL_IDS) {
        write_u16(writer, count);
        write_padding(writer, start);
    }
    action_wire_write_data(writer, action);
    action_wire_end(writer, start);
}

void nicira_actions_write(struct action_writing *writing, const struct action *action)
{
    switch (action->type) {
    case ACTION_NOTE:
        write_with_data(writing, NXAST_NOTE, action);
        break;
    case ACTION_BUNDLE:
        write_with_data(writing, action->choice.destination.n_bits ? NXAST_BUNDLE_LOAD : NXAST_BUNDLE,
                        action);
        break;
    case ACTION_DEC_TTL_IDS:
        write_with_data(writing, NXAST_DEC_TTL_CNT_IDS, action);
        break;
    case ACTION_OUTPUT:
    case ACTION_CONTROLLER:
        controller_action_write(writing, action);
        break;
    case ACTION_LEARN:
        learn_action_write(writing, action);
        break;
    default:
        write_form(writing, action);
    }
}

void nicira_actions_write_incomplete(struct writer *writer)
{
    const size_t start = action_wire_start(writer, NX_EXPERIMENTER_ID, NXAST_NOTE);

    write_bytes(writer, INCOMPLETE_NOTE, strlen(INCOMPLETE_NOTE));
    action_wire_end(writer, start);
}
