#include "openflow/codec/controller_action.h"

#include "openflow/codec/nicira_subtypes.h"

#define MAX_VALUE_PADDING 4 /* which the length of a property may count */

enum property {
    NXAC2PT_MAX_LEN,
    NXAC2PT_CONTROLLER_ID,
    NXAC2PT_REASON,
    NXAC2PT_USERDATA,
    NXAC2PT_PAUSE,
    NXAC2PT_METER_ID,
    PROPERTIES,
};

static const struct action defaults = {ACTION_CONTROLLER, .controller = {{OUTPUT_WHOLE_FRAME}, OFPR_ACTION}};

static const struct piece first_form[] = {NUMBER(2, controller.delivery.max_length),
                                          NUMBER(2, controller.delivery.controller_id),
                                          NUMBER(1, controller.reason),
                                          {0}};

static const struct piece properties[PROPERTIES][2] = {
    [NXAC2PT_MAX_LEN] = {NUMBER(2, controller.delivery.max_length)},
    [NXAC2PT_CONTROLLER_ID] = {NUMBER(2, controller.delivery.controller_id)},
    [NXAC2PT_REASON] = {NUMBER(1, controller.reason)},
    [NXAC2PT_METER_ID] = {NUMBER(4, argument)},
};

static enum openflow_error read_properties(struct reader *body, struct action *action,
                                           struct reader *userdata)
{
    read_bytes(body, 6);
    while (body->left > 0) {
        struct reader value;
        uint16_t type;
        const enum openflow_error of_error = read_property(body, &type, &value);

        if (of_error == REFUSED_PROPERTY_BAD_LENGTH)
            return REFUSED_ACTION_BAD_LENGTH;
        if (type >= PROPERTIES)
            return REFUSED_ACTION_BAD_ARGUMENT;
        action->controller.pauses |= type == NXAC2PT_PAUSE;
        if (type == NXAC2PT_USERDATA)
            *userdata = read_part(&value, value.left);
        RETURN_IF_REFUSED(action_wire_read(&value, properties[type], action));
        if (value.left > MAX_VALUE_PADDING)
            return REFUSED_ACTION_BAD_LENGTH;
    }
    return ACCEPTED;
}

enum openflow_error controller_action_read(uint16_t subtype, struct reader *body,
                                           struct action_reading *reading)
{
    struct reader userdata = {0};
    struct action action;

    memcpy(&action, &defaults, sizeof action);
    RETURN_IF_REFUSED(subtype == NXAST_CONTROLLER ? action_wire_read(body, first_form, &action)
                                                  : read_properties(body, &action, &userdata));
    RETURN_IF_REFUSED(action_wire_finish(body));
    if (action.controller.reason == OFPR_ACTION && !action.controller.pauses && !action.argument &&
        userdata.left == 0) {
        action.type = ACTION_OUTPUT;
        action.argument = PORT_CONTROLLER;
        action.controller.reason = 0;
    }
    return action_store_append_with_data(reading->store, reading->list, &action, userdata.at, userdata.left);
}

_Static_assert(offsetof(struct action, delivery) == offsetof(struct action, controller.delivery),
               "an output and a controller action share their delivery");

static void write_properties(struct action_writing *writing, const struct action *action)
{
    const bool is_given[PROPERTIES] = {
        [NXAC2PT_MAX_LEN] = action->delivery.max_length != OUTPUT_WHOLE_FRAME,
        [NXAC2PT_CONTROLLER_ID] = action->delivery.controller_id != 0,
        [NXAC2PT_REASON] = action->controller.reason != OFPR_ACTION,
        [NXAC2PT_USERDATA] = action->n_parts > 0,
        [NXAC2PT_PAUSE] = action->controller.pauses,
        [NXAC2PT_METER_ID] = action->argument != 0,
    };

    write_zeros(writing->writer, 6);
    for (enum property type = 0; type < PROPERTIES; type++) {
        size_t start;

        if (!is_given[type])
            continue;
        start = write_tlv_start(writing->writer, type);
        action_wire_write(writing, properties[type], action);
        if (type == NXAC2PT_USERDATA)
            action_wire_write_data(writing->writer, action);
        if (properties[type]->wire_size ==
            sizeof(uint16_t)) /* OpenFlow gives such properties a length of 8 */
            write_padding(writing->writer, start);
        write_tlv_end(writing->writer, start);
    }
}

void controller_action_write(struct action_writing *writing, const struct action *action)
{
    const bool is_output = action->type == ACTION_OUTPUT;
    const bool has_properties =
        !is_output && (action->n_parts > 0 || action->controller.pauses || action->argument);
    const size_t start = action_wire_start(writing->writer, NX_EXPERIMENTER_ID,
                                           has_properties ? NXAST_CONTROLLER2 : NXAST_CONTROLLER);

    if (has_properties)
        write_properties(writing, action);
    else
        action_wire_write(writing, first_form,
                          is_output ? &(struct action){.controller = {action->delivery, OFPR_ACTION}}
                                    : action);
    action_wire_end(writing->writer, start);
}
