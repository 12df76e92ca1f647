#include "openflow/server/table_messages.h"

#include "openflow/codec/codec_1_0.h"
#include "openflow/server/multipart.h"
#include "openflow/server/table_features.h"

/* Thresholds that the request leaves out stay as they are. */
static enum openflow_error read_properties(struct reader body, struct table_config *config)
{
    while (body.left > 0) {
        struct reader property;
        uint16_t type;

        RETURN_IF_REFUSED(read_property(&body, &type, &property));
        if (type != OFPTMPT_EVICTION && type != OFPTMPT_VACANCY)
            return REFUSED_PROPERTY_BAD_TYPE;
        if (property.left != sizeof(uint32_t))
            return REFUSED_PROPERTY_BAD_LENGTH;
        if (type == OFPTMPT_EVICTION)
            continue; /* the switch's way to choose is fixed */
        config->vacancy_down = read_u8(&property);
        config->vacancy_up = read_u8(&property);
        if (config->vacancy_up > 100 || config->vacancy_down > config->vacancy_up)
            return REFUSED_PROPERTY_BAD_VALUE;
    }
    return ACCEPTED;
}

enum openflow_error table_messages_serve_mod(struct request *request)
{
    unsigned known = request->version >= OFP_VERSION_1_4 ? OFPTC_EVICTION | OFPTC_VACANCY_EVENTS : 0;
    uint8_t named = read_u32(&request->body) >> 24;
    uint32_t flags = read_u32(&request->body);

    if (request->phase == PHASE_COMMITTED)
        return ACCEPTED;
    if (!tables_has(request->tables, named) && named != TABLE_ALL)
        return REFUSED_TABLE_BAD_TABLE;
    if (flags & ~(known | OFPTC_DEPRECATED_MASK))
        return REFUSED_TABLE_BAD_CONFIG;
    /* OpenFlow 1.3 leaves a table nothing to configure. */
    for (unsigned number = 0; known && number < N_TABLES; number++) {
        const struct flow_table *table = &request->tables->flow_tables[number];
        struct table_config config = table->config;

        if (named != number && named != TABLE_ALL)
            continue;
        RETURN_IF_REFUSED(read_properties(request->body, &config)); /* for the first table or none */
        config.evicts = flags & OFPTC_EVICTION;
        config.reports_vacancy = flags & OFPTC_VACANCY_EVENTS;
        config.awaits_vacancy_up = flow_table_vacancy(table) < config.vacancy_up;
        tables_configure(request->tables, number, config);
    }
    return ACCEPTED;
}

static void write_description(struct writer *writer, const struct switch_state *state, unsigned number)
{
    const struct flow_table *table = &state->datapath->fabric.tables->flow_tables[number];
    size_t start = writer->size;
    size_t property;

    write_u16(writer, 0);
    write_u8(writer, number);
    write_zeros(writer, 1);
    write_u32(writer, (table->config.evicts ? OFPTC_EVICTION : 0) |
                          (table->config.reports_vacancy ? OFPTC_VACANCY_EVENTS : 0));
    property = write_tlv_start(writer, OFPTMPT_EVICTION);
    write_u32(writer, OFPTMPEF_IMPORTANCE);
    write_tlv_end(writer, property);
    property = write_tlv_start(writer, OFPTMPT_VACANCY);
    write_u8(writer, table->config.vacancy_down);
    write_u8(writer, table->config.vacancy_up);
    write_u8(writer, flow_table_vacancy(table));
    write_zeros(writer, 1);
    write_tlv_end(writer, property);
    store_be16(writer->bytes + start, writer->size - start);
}

static void write_statistics(struct writer *writer, const struct switch_state *state, unsigned number)
{
    const struct tables *tables = state->datapath->fabric.tables;
    uint64_t lookups;
    uint64_t matches;

    tables_count_lookups(tables, number, &lookups, &matches);
    write_u8(writer, number);
    write_zeros(writer, 3);
    if (writer->version == OFP_VERSION_1_0) {
        write_text(writer, table_features_name(state, number), OFP_MAX_TABLE_NAME_LEN);
        write_u32(writer, OFPFW10_ALL);
        write_u32(writer, tables->flow_tables[number].max_flows);
    }
    write_u32(writer, tables->flow_tables[number].n_flows);
    write_u64(writer, lookups);
    write_u64(writer, matches);
}

static enum openflow_error list_tables(struct request *request, enum ofp_multipart_type type,
                                       void (*write_item)(struct writer *writer,
                                                          const struct switch_state *state, unsigned number))
{
    struct multipart_reply reply;

    multipart_start(&reply, request, type);
    for (unsigned number = 0; number < N_TABLES; number++) {
        if (tables_has(request->tables, number)) {
            write_item(&reply.writer, request->state, number);
            multipart_end_item(&reply);
        }
    }
    return multipart_finish(&reply);
}

enum openflow_error table_messages_serve_description(struct request *request)
{
    return list_tables(request, OFPMP_TABLE_DESC, write_description);
}

enum openflow_error table_messages_serve_statistics(struct request *request)
{
    tables_collect_counts(request->tables);
    return list_tables(request, OFPMP_TABLE, write_statistics);
}

void table_messages_check_vacancy(struct switch_state *state, unsigned table)
{
    struct flow_table *watched = &state->datapath->fabric.tables->flow_tables[table];
    struct table_config *config = &watched->config;
    enum ofp_table_reason reason = config->awaits_vacancy_up ? OFPTR_VACANCY_UP : OFPTR_VACANCY_DOWN;
    const struct connection *connection;

    if (!config->reports_vacancy ||
        (config->awaits_vacancy_up ? flow_table_vacancy(watched) <= config->vacancy_up
                                   : flow_table_vacancy(watched) >= config->vacancy_down))
        return;
    config->awaits_vacancy_up = !config->awaits_vacancy_up;
    LIST_FOREACH (connection, &state->connections, siblings) {
        if (!connection_wants(connection, NOTICE_TABLE_STATUS, reason))
            continue;
        write_header(&state->notice, connection->version, OFPT_TABLE_STATUS, 0);
        write_u8(&state->notice, reason);
        write_zeros(&state->notice, 7);
        write_description(&state->notice, state, table);
        connection_send(connection, &state->notice);
    }
}
