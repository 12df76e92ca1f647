#include "openflow/codec/table_properties.h"

#include "openflow/codec/action_codec.h"
#include "openflow/codec/action_lists.h"
#include "openflow/codec/oxm.h"

#define ID_SIZE 4

struct place {
    const struct tables *tables;
    unsigned table;
};

/* An instruction or action is named by its bare header. */
static void write_id(struct writer *writer, uint16_t type)
{
    write_u16(writer, type);
    write_u16(writer, ID_SIZE);
}

static void write_instructions(struct writer *writer, struct place place)
{
    bool is_last = place.table == N_TABLES - 1;

    for (unsigned type = OFPIT_GOTO_TABLE + is_last; type <= instructions_last_type(writer->version); type++)
        write_id(writer, type);
}

static void write_next_tables(struct writer *writer, struct place place)
{
    for (unsigned next = place.table + 1; next < N_TABLES; next++) {
        if (tables_has(place.tables, next))
            write_u8(writer, next);
    }
}

/* Like Open vSwitch, this lists no experimenter's actions. */
static void write_actions(struct writer *writer, struct place place)
{
    for (unsigned type = 0; type < ACTION_TYPES; type++) {
        if (action_lists_version_has(writer->version, type))
            write_id(writer, type);
    }
}

static void write_actions_of_set(struct writer *writer, struct place place)
{
    for (unsigned type = 0; type < ACTION_TYPES; type++) {
        if (action_lists_version_has(writer->version, type) && action_infos[type].slot != SLOT_NONE)
            write_id(writer, type);
    }
}

/* A set-field takes in_port only under NXM's header. */
static bool has_flags(enum field_id id, unsigned flags)
{
    return (fields[id].flags & flags) == flags && !(id == FIELD_IN_PORT && flags & FIELD_WRITABLE);
}

static void write_fields(struct writer *writer, unsigned needed_flags, bool shows_masks)
{
    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        if (has_flags(id, needed_flags) && oxm_version_has(writer->version, id))
            oxm_write_header(writer, id, shows_masks && fields[id].flags & FIELD_MASKABLE);
    }
}

static void write_matchable(struct writer *writer, struct place place)
{
    write_fields(writer, 0, true);
}

static void write_omissible(struct writer *writer, struct place place)
{
    write_fields(writer, 0, false);
}

static void write_writable(struct writer *writer, struct place place)
{
    write_fields(writer, FIELD_WRITABLE, false);
}

/* Each of these reads one element, and says whether the table has it. */

/* Some controllers pad an ID to eight bytes. */
static uint16_t read_id(struct reader *elements)
{
    uint16_t type = read_u16(elements);

    read_bytes(elements, (size_t)read_u16(elements) - ID_SIZE);
    return type;
}

static bool has_instruction(struct reader *elements, unsigned table)
{
    uint16_t type = read_id(elements);

    return type >= OFPIT_GOTO_TABLE && type <= OFPIT_METER;
}

static bool has_next_table(struct reader *elements, unsigned table)
{
    uint8_t next = read_u8(elements);

    return next > table && next < N_TABLES;
}

static bool has_action(struct reader *elements, unsigned table)
{
    uint16_t type = read_id(elements);

    return action_lists_version_has(OFP_VERSION_1_5, type);
}

static bool has_field_with(struct reader *elements, unsigned needed_flags)
{
    enum field_id id;
    bool has_mask;

    return oxm_read_header(elements, &id, &has_mask) == ACCEPTED && has_flags(id, needed_flags);
}

static bool has_field(struct reader *elements, unsigned table)
{
    return has_field_with(elements, 0);
}

static bool has_writable_field(struct reader *elements, unsigned table)
{
    return has_field_with(elements, FIELD_WRITABLE);
}

/* The twins for the table-miss entry may be left out, but Floodlight looks for them. */
static const struct {
    void (*write)(struct writer *writer, struct place place);
    bool (*has)(struct reader *elements, unsigned table);
    bool has_twin;
    uint8_t since;
} kinds[] = {
    [OFPTFPT_INSTRUCTIONS / 2] = {write_instructions, has_instruction, true},
    [OFPTFPT_NEXT_TABLES / 2] = {write_next_tables, has_next_table, true},
    [OFPTFPT_WRITE_ACTIONS / 2] = {write_actions_of_set, has_action, true},
    [OFPTFPT_APPLY_ACTIONS / 2] = {write_actions, has_action, true},
    [OFPTFPT_MATCH / 2] = {write_matchable, has_field, false},
    [OFPTFPT_WILDCARDS / 2] = {write_omissible, has_field, false},
    [OFPTFPT_WRITE_SETFIELD / 2] = {write_writable, has_writable_field, true},
    [OFPTFPT_APPLY_SETFIELD / 2] = {write_writable, has_writable_field, true},
    [OFPTFPT_WRITE_COPYFIELD / 2] = {write_omissible, has_field, true, OFP_VERSION_1_5},
    [OFPTFPT_APPLY_COPYFIELD / 2] = {write_omissible, has_field, true, OFP_VERSION_1_5},
};

static bool is_known(unsigned type)
{
    return type / 2 < ARRAY_SIZE(kinds) && kinds[type / 2].write && type % 2 <= kinds[type / 2].has_twin;
}

enum openflow_error table_properties_check(struct reader properties, unsigned table, uint32_t *given)
{
    for (*given = 0; properties.left > 0;) {
        struct reader elements;
        uint16_t type;

        RETURN_IF_REFUSED(read_property(&properties, &type, &elements));
        if (!is_known(type))
            return REFUSED_PROPERTY_BAD_TYPE;
        *given |= 1U << type; /* older releases of Faucet give some twice */
        while (elements.left > 0) {
            bool is_possible = kinds[type / 2].has(&elements, table);

            if (elements.overrun || !is_possible)
                return elements.overrun ? REFUSED_PROPERTY_BAD_LENGTH : REFUSED_PROPERTY_BAD_VALUE;
        }
    }
    return ACCEPTED;
}

void table_properties_write(struct writer *writer, const struct tables *tables, unsigned table,
                            uint32_t given)
{
    for (unsigned type = 0; type < 2 * ARRAY_SIZE(kinds); type++) {
        /* A twin that was left out is the same as its property, so it must stay out. */
        if (is_known(type) && writer->version >= kinds[type / 2].since &&
            !(given & (1U << type | 1U << (type & ~1U)))) {
            size_t start = write_tlv_start(writer, type);

            kinds[type / 2].write(writer, (struct place){tables, table});
            write_tlv_end(writer, start);
        }
    }
}
