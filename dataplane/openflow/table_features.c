#include "openflow/table_features.h"

#include "openflow/match_codec.h"
#include "openflow/multipart.h"

/* An instruction or action is named by its bare header. */
static void write_id(struct writer *writer, uint16_t type)
{
    write_u16(writer, type);
    write_u16(writer, 4);
}

static void write_instructions(struct writer *writer, unsigned table)
{
    bool is_last = table == N_TABLES - 1;

    for (unsigned type = OFPIT_GOTO_TABLE + is_last; type <= OFPIT_CLEAR_ACTIONS; type++)
        write_id(writer, type);
}

static void write_next_tables(struct writer *writer, unsigned table)
{
    while (++table < N_TABLES)
        write_u8(writer, table);
}

static void write_actions(struct writer *writer, unsigned table)
{
    for (unsigned type = 0; type < ACTION_TYPES; type++) {
        if (action_infos[type].name)
            write_id(writer, type);
    }
}

static void write_matchable(struct writer *writer, unsigned table)
{
    for (enum field_id id = 0; id < FIELD_COUNT; id++)
        match_write_field_header(writer, id, fields[id].flags & FIELD_MASKABLE);
}

static void write_omissible(struct writer *writer, unsigned table)
{
    for (enum field_id id = 0; id < FIELD_COUNT; id++)
        match_write_field_header(writer, id, false);
}

static void write_writable(struct writer *writer, unsigned table)
{
    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        if (fields[id].flags & FIELD_WRITABLE)
            match_write_field_header(writer, id, false);
    }
}

/* The twins for the table-miss entry may be left out, but Floodlight looks for them. */
static const struct {
    void (*write)(struct writer *writer, unsigned table);
    enum ofp_table_feature_prop_type type;
    bool has_twin;
} properties[] = {
    {write_instructions, OFPTFPT_INSTRUCTIONS, true}, {write_next_tables, OFPTFPT_NEXT_TABLES, true},
    {write_actions, OFPTFPT_WRITE_ACTIONS, true},     {write_actions, OFPTFPT_APPLY_ACTIONS, true},
    {write_matchable, OFPTFPT_MATCH, false},          {write_omissible, OFPTFPT_WILDCARDS, false},
    {write_writable, OFPTFPT_WRITE_SETFIELD, true},   {write_writable, OFPTFPT_APPLY_SETFIELD, true},
};

static void write_table(struct writer *writer, unsigned table)
{
    write_u16(writer, 0);
    write_u8(writer, table);
    write_zeros(writer, 5 + OFP_MAX_TABLE_NAME_LEN);
    write_u64(writer, UINT64_MAX); /* the metadata bits that it matches, and those that it writes */
    write_u64(writer, UINT64_MAX);
    write_u32(writer, 0);
    write_u32(writer, RULE_NUMBERS - 1);
    for (size_t i = 0; i < ARRAY_SIZE(properties); i++) {
        for (unsigned twin = 0; twin <= properties[i].has_twin; twin++) {
            size_t start = write_tlv_start(writer, properties[i].type + twin);

            properties[i].write(writer, table);
            write_tlv_end(writer, start);
        }
    }
}

enum refusal table_features_serve(struct request *request)
{
    struct multipart_reply reply;

    if (request->body.left > 0)
        return REFUSED_TABLE_FEATURES_FIXED;
    multipart_start(&reply, request, OFPMP_TABLE_FEATURES);
    for (unsigned table = 0; table < N_TABLES; table++) {
        write_table(&reply.writer, table);
        multipart_end_sized_item(&reply);
    }
    return multipart_finish(&reply);
}
