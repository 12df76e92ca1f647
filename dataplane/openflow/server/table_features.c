#include "openflow/server/table_features.h"

#include "lib/memory.h"
#include "openflow/codec/table_properties.h"
#include "openflow/server/multipart.h"
#include "tables/flow.h"

#define FIXED_PART_SIZE 64
#define MAX_PROPERTIES_SIZE 8192 /* several times all that a table can do */
#define MAX_REQUEST_SIZE ((size_t)N_TABLES * (FIXED_PART_SIZE + MAX_PROPERTIES_SIZE))

struct table_description {
    char name[OFP_MAX_TABLE_NAME_LEN];
    uint64_t matched_metadata;
    uint64_t written_metadata;
    uint32_t max_flows; /* 0 for the switch's own limit */
    uint32_t given;     /* a bit for each type of property */
    size_t size;
    uint8_t properties[];
};

static const struct table_description unwritten = {.matched_metadata = UINT64_MAX,
                                                   .written_metadata = UINT64_MAX};

static const struct table_description *description_of(const struct switch_state *state, unsigned table)
{
    return state->table_descriptions[table] ? state->table_descriptions[table] : &unwritten;
}

const char *table_features_name(const struct switch_state *state, unsigned table)
{
    return description_of(state, table)->name;
}

static void write_start(struct writer *writer, unsigned table, const struct table_description *description,
                        uint32_t abilities, uint32_t max_flows)
{
    write_u16(writer, FIXED_PART_SIZE + description->size);
    write_u8(writer, table);
    write_u8(writer, OFPTFC_REPLACE);
    write_u32(writer, writer->version >= OFP_VERSION_1_5 ? OFPTFF_INGRESS_TABLE : 0);
    write_text(writer, description->name, OFP_MAX_TABLE_NAME_LEN);
    write_u64(writer, description->matched_metadata);
    write_u64(writer, description->written_metadata);
    write_u32(writer, abilities);
    write_u32(writer, max_flows);
    write_bytes(writer, description->properties, description->size);
}

void table_features_write_as_request(struct writer *writer, const struct switch_state *state)
{
    for (unsigned table = 0; table < N_TABLES; table++) {
        const struct table_description *description = state->table_descriptions[table];

        if (description)
            write_start(writer, table, description, 0, description->max_flows);
    }
}

static enum openflow_error send_features(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_TABLE_FEATURES);

    for (unsigned table = 0; table < N_TABLES; table++) {
        const struct table_description *description = description_of(request->state, table);

        if (!tables_has(request->tables, table))
            continue;
        write_start(writer, table, description,
                    request->version >= OFP_VERSION_1_4 ? OFPTC_EVICTION | OFPTC_VACANCY_EVENTS : 0,
                    request->tables->flow_tables[table].max_flows);
        table_properties_write(writer, request->tables, table, description->given);
        multipart_end_sized_item(&reply);
    }
    return multipart_finish(&reply);
}

/* The tables that a request names, all with one command. */
struct rewrite {
    uint8_t version;
    unsigned count;
    enum ofp_table_features_command command;
    struct table_description *descriptions[N_TABLES];
};

/* Before OpenFlow 1.5, this is padding. */
static enum openflow_error read_command(struct reader *body, struct rewrite *rewrite)
{
    uint8_t command = read_u8(body);
    uint32_t features = read_u32(body);

    if (rewrite->version < OFP_VERSION_1_5)
        return ACCEPTED;
    if (command > OFPTFC_DISABLE || (rewrite->count++ > 0 && command != rewrite->command))
        return REFUSED_FEATURES_BAD_COMMAND;
    rewrite->command = command;
    return features & ~OFPTFF_INGRESS_TABLE ? REFUSED_FEATURES_NOT_INGRESS : ACCEPTED;
}

static enum openflow_error read_table(struct reader *reader, struct rewrite *rewrite)
{
    uint16_t length = read_u16(reader);
    struct reader body = read_part(reader, (size_t)length - sizeof length);
    uint8_t table = read_u8(&body);
    struct table_description *description;

    if (length < FIXED_PART_SIZE || length > FIXED_PART_SIZE + MAX_PROPERTIES_SIZE || reader->overrun)
        return REFUSED_PROPERTY_BAD_LENGTH;
    if (table >= N_TABLES || rewrite->descriptions[table])
        return REFUSED_FEATURES_BAD_TABLE;
    RETURN_IF_REFUSED(read_command(&body, rewrite));
    description = rewrite->descriptions[table] =
        memory_zeroed(sizeof *description + length - FIXED_PART_SIZE);
    memcpy(description->name, body.at, sizeof description->name - 1);
    read_bytes(&body, sizeof description->name);
    description->matched_metadata = read_u64(&body);
    description->written_metadata = read_u64(&body);
    read_bytes(&body, 4); /* what it can be configured to do is the switch's to say */
    description->max_flows = read_u32(&body);
    description->size = body.left;
    memcpy(description->properties, body.at, body.left);
    return table_properties_check(body, table, &description->given);
}

static void set_limit(struct switch_state *state, unsigned number)
{
    uint32_t own = description_of(state, number)->max_flows;

    state->datapath->fabric.tables->flow_tables[number].max_flows =
        MIN(state->settings->max_flows, own ? own : MAX_FLOWS);
}

void table_features_apply_limit(struct switch_state *state)
{
    for (unsigned table = 0; table < N_TABLES; table++)
        set_limit(state, table);
}

/* Takes over the description, which is NULL for a table as the switch made it. */
static void describe(struct switch_state *state, unsigned number, struct table_description *description)
{
    free(state->table_descriptions[number]);
    state->table_descriptions[number] = description;
    state->datapath->fabric.tables->flow_tables[number].is_absent = false;
    set_limit(state, number);
    STORE_HOOK_CALL(state->datapath->fabric.tables->store_hooks, note_configuration);
}

void table_features_reset(struct switch_state *state)
{
    for (unsigned table = 0; table < N_TABLES; table++)
        describe(state, table, NULL);
}

static struct table_description *copy_of(const struct table_description *head,
                                         const struct table_description *properties)
{
    struct table_description *copy = memory_zeroed(sizeof *copy + properties->size);

    *copy = *head;
    copy->given = properties->given;
    copy->size = properties->size;
    memcpy(copy->properties, properties->properties, properties->size);
    return copy;
}

/* What a table is to be after a command other than a replacement, or NULL if it is to be absent. `named` is
 * NULL unless the request names it (OpenFlow 1.5.1, 7.3.5.18.1). */
static struct table_description *outcome_for(const struct switch_state *state, unsigned table,
                                             enum ofp_table_features_command command,
                                             const struct table_description *named)
{
    const struct table_description *old = description_of(state, table);

    if (!named)
        return tables_has(state->datapath->fabric.tables, table) ? copy_of(old, old) : NULL;
    if (command == OFPTFC_MODIFY)
        return copy_of(named, named->size > 0 ? named : old);
    return command == OFPTFC_ENABLE ? copy_of(old, old) : NULL;
}

/* Reads the request as the replacement that has the same effect. */
static enum openflow_error read_rewrite(const struct switch_state *state, struct reader body,
                                        struct rewrite *rewrite)
{
    while (body.left > 0)
        RETURN_IF_REFUSED(read_table(&body, rewrite));
    for (unsigned table = 0; rewrite->command != OFPTFC_REPLACE && table < N_TABLES; table++) {
        struct table_description *named = rewrite->descriptions[table];

        rewrite->descriptions[table] = outcome_for(state, table, rewrite->command, named);
        free(named);
    }
    return rewrite->descriptions[0] ? ACCEPTED : REFUSED_FEATURES_BAD_TABLE; /* every packet starts there */
}

static enum openflow_error apply(struct switch_state *state, struct reader body, uint8_t version)
{
    struct tables *tables = state->datapath->fabric.tables;
    struct rewrite rewrite = {version};
    struct table_description **descriptions = rewrite.descriptions;
    struct flow_filter flows = flow_filter_all();
    enum openflow_error of_error = read_rewrite(state, body, &rewrite);

    for (flows.table = 0; flows.table < N_TABLES; flows.table++) {
        if (of_error) {
            free(descriptions[flows.table]);
            continue;
        }
        describe(state, flows.table, descriptions[flows.table]);
        if (!descriptions[flows.table]) {
            tables->flow_tables[flows.table].is_absent = true;
            flow_delete(tables, &flows, REMOVED_WITH_TABLE);
        }
    }
    return of_error;
}

enum openflow_error table_features_apply(struct switch_state *state, struct reader body)
{
    return apply(state, body, OFP_VERSION_1_4);
}

static enum openflow_error gather_part(struct request *request)
{
    struct writer *parts = &request->connection->table_features;

    if (request->body.left == 0)
        return ACCEPTED;
    if (request->connection->role == OFPCR_ROLE_SLAVE)
        return REFUSED_REQUEST_IS_SLAVE;
    if (parts->size + request->body.left > MAX_REQUEST_SIZE)
        return REFUSED_REQUEST_MULTIPART_OVERFLOW;
    write_bytes(parts, request->body.at, request->body.left);
    return ACCEPTED;
}

static void forget_parts(struct connection *connection)
{
    free(connection->table_features.bytes);
    connection->table_features = (struct writer){0};
}

/* Parts share an xid. A request with another gives up one that was left unfinished. */
enum openflow_error table_features_serve(struct request *request)
{
    struct connection *connection = request->connection;
    const struct writer *parts = &connection->table_features;
    enum openflow_error of_error;

    if (request->xid != connection->table_features_xid) {
        forget_parts(connection);
        connection->table_features_failed = false;
        connection->table_features_xid = request->xid;
    }
    if (connection->table_features_failed) {
        connection->table_features_failed = request->has_more;
        return ACCEPTED;
    }
    of_error = gather_part(request);
    if (!of_error && request->has_more)
        return ACCEPTED;
    if (!of_error && parts->size > 0)
        of_error = apply(request->state, (struct reader){parts->bytes, parts->size}, request->version);
    forget_parts(connection);
    connection->table_features_failed = request->has_more;
    return of_error ? of_error : send_features(request);
}
