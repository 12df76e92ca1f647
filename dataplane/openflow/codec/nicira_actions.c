#include "openflow/codec/nicira_actions.h"

#include <strings.h>

#include <knit/util.h>

#define NXAST_SET_QUEUE 4
#define NXAST_POP_QUEUE 5
#define NXAST_REG_LOAD 7
#define NXAST_NOTE 8

#define LOAD_OFFSET_SHIFT 6
#define VLAN_PCP_SHIFT 13
#define NOTE "incomplete"

/* A load into the VLAN's TCI that sets the "present" bit gives an untagged frame a tag. */
static const struct load {
    const char *destination;
    uint32_t header; /* NXM or OXM */
    uint8_t offset;
    uint8_t bits;
    uint8_t field;
} loads[] = {
    {"NXM_OF_VLAN_TCI[0..12]", 0x00000802, 0, 13, FIELD_VLAN_VID},
    {"NXM_OF_VLAN_TCI[12..15]", 0x00000802, 12, 4, FIELD_VLAN_PCP},
    {"OXM_OF_IP_DSCP[]", 0x80001001, 0, 6, FIELD_IP_DSCP},
    {"NXM_NX_IP_ECN[]", 0x00013801, 0, 2, FIELD_IP_ECN},
    {"NXM_OF_IP_SRC[]", 0x00000e04, 0, 32, FIELD_IPV4_SRC},
    {"NXM_OF_IP_DST[]", 0x00001004, 0, 32, FIELD_IPV4_DST},
};

static uint16_t range_of(const struct load *load)
{
    return load->offset << LOAD_OFFSET_SHIFT | (load->bits - 1);
}

static bool load_as_action(const struct load *load, uint64_t value, struct action *action)
{
    const struct field *field = &fields[load->field];
    uint8_t plain[FIELD_MAX_SIZE];

    if (value >> load->bits || (field->layer == LAYER_VLAN && !(value << load->offset & KEY_VLAN_PRESENT)))
        return false;
    *action = (struct action){.type = ACTION_SET_FIELD, .field = load->field, .is_loose = true};
    store_be(plain, field->size, load->field == FIELD_VLAN_PCP ? value >> 1 : value);
    field_place(field, plain, action->value);
    return true;
}

bool nicira_actions_find_load(const char *destination, uint64_t value, struct action *action)
{
    for (const struct load *load = loads; load < loads + ARRAY_SIZE(loads); load++) {
        if (strcasecmp(destination, load->destination) == 0)
            return load_as_action(load, value, action);
    }
    return false;
}

static enum openflow_error read_load(struct reader *body, struct action *action)
{
    uint16_t range = read_u16(body);
    uint32_t header = read_u32(body);
    uint64_t value = read_u64(body);

    for (const struct load *load = loads; load < loads + ARRAY_SIZE(loads); load++) {
        if (load->header == header && range_of(load) == range)
            return load_as_action(load, value, action) ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
    }
    return REFUSED_ACTION_BAD_EXPERIMENTER;
}

static enum openflow_error read_controller(struct reader *body, struct action *action)
{
    uint8_t reason;

    action->argument = PORT_CONTROLLER;
    action->delivery.max_length = read_u16(body);
    action->delivery.controller_id = read_u16(body);
    reason = read_u8(body);
    read_u8(body);
    return reason == OFPR_ACTION || body->overrun ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
}

enum openflow_error nicira_actions_read(struct reader *body, struct action *action)
{
    if (read_u32(body) != NX_EXPERIMENTER_ID)
        return REFUSED_ACTION_BAD_EXPERIMENTER;
    memset(action, 0, sizeof *action);
    switch (read_u16(body)) {
    case NXAST_SET_QUEUE:
        action->type = ACTION_SET_QUEUE;
        read_u16(body);
        action->argument = read_u32(body);
        break;
    case NXAST_POP_QUEUE:
        action->type = ACTION_SET_QUEUE;
        action->is_loose = true;
        read_bytes(body, 6);
        break;
    case NXAST_REG_LOAD:
        RETURN_IF_REFUSED(read_load(body, action));
        break;
    case NXAST_CONTROLLER:
        RETURN_IF_REFUSED(read_controller(body, action));
        break;
    default:
        return REFUSED_ACTION_BAD_EXPERIMENTER;
    }
    return reader_is_finished(body) ? ACCEPTED : REFUSED_ACTION_BAD_LENGTH;
}

static size_t start_action(struct writer *writer, uint16_t subtype)
{
    size_t start = write_tlv_start(writer, OFP_EXPERIMENTER);

    write_u32(writer, NX_EXPERIMENTER_ID);
    write_u16(writer, subtype);
    return start;
}

static void end_action(struct writer *writer, size_t start)
{
    write_padding(writer, start);
    write_tlv_end(writer, start);
}

bool nicira_actions_write_controller(struct writer *writer, const struct action *action)
{
    size_t start;

    if (action->type != ACTION_OUTPUT || action->delivery.controller_id == 0)
        return false;
    start = start_action(writer, NXAST_CONTROLLER);
    write_u16(writer, action->delivery.max_length);
    write_u16(writer, action->delivery.controller_id);
    write_u8(writer, OFPR_ACTION);
    end_action(writer, start);
    return true;
}

void nicira_actions_write_load(struct writer *writer, const struct action *action)
{
    const struct field *field = &fields[action->field];
    size_t start = start_action(writer, NXAST_REG_LOAD);
    const struct load *load = loads;
    uint8_t plain[FIELD_MAX_SIZE];
    uint64_t value;

    while (load->field != action->field)
        load++;
    field_unplace(field, action->value, plain);
    value = load_be(plain, field->size);
    if (action->field == FIELD_VLAN_PCP)
        value <<= VLAN_PCP_SHIFT;
    if (field->layer == LAYER_VLAN)
        value = (value | KEY_VLAN_PRESENT) >> load->offset;
    write_u16(writer, range_of(load));
    write_u32(writer, load->header);
    write_u64(writer, value);
    end_action(writer, start);
}

void nicira_actions_write_incomplete(struct writer *writer)
{
    size_t start = start_action(writer, NXAST_NOTE);

    write_bytes(writer, NOTE, strlen(NOTE));
    end_action(writer, start);
}
