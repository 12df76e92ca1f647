#include "state/state_configuration.h"

#include "lib/log.h"
#include "openflow/server/table_features.h"
#include "pipeline/port_filter.h"
#include "state/state_format.h"

#define EVICTS 1
#define REPORTS_VACANCY 2

static void write_tables(struct writer *writer, const struct tables *tables)
{
    size_t count_at = writer->size;

    write_u8(writer, 0);
    for (unsigned number = 0; number < N_TABLES; number++) {
        const struct table_config *config = &tables->flow_tables[number].config;

        if (!config->evicts && !config->reports_vacancy && !config->vacancy_up)
            continue;
        write_u8(writer, number);
        write_u8(writer, (config->evicts ? EVICTS : 0) | (config->reports_vacancy ? REPORTS_VACANCY : 0));
        write_u8(writer, config->vacancy_down);
        write_u8(writer, config->vacancy_up);
        writer->bytes[count_at]++;
    }
}

static void write_ports(struct writer *writer, const struct port_list *ports)
{
    size_t count_at = writer->size;
    unsigned count = 0;

    write_u16(writer, 0);
    for (unsigned i = 0; i < ports->count; i++) {
        if (!ports->ports[i]->config)
            continue;
        write_u16(writer, ports->ports[i]->number);
        write_text(writer, switch_port_of(ports->ports[i])->spec.name, OFP_MAX_PORT_NAME_LEN);
        write_u32(writer, ports->ports[i]->config);
        count++;
    }
    store_be16(writer->bytes + count_at, count);
}

void state_configuration_write(struct writer *writer, const struct switch_state *state)
{
    const struct fabric *fabric = &state->datapath->fabric;
    size_t start;

    write_u8(writer, STATE_CONFIGURATION);
    write_u32(writer, 0);
    start = writer->size;
    write_u8(writer, fabric->drops_fragments);
    write_u16(writer, fabric->miss_send_length);
    write_tables(writer, fabric->tables);
    write_ports(writer, datapath_ports(state->datapath));
    table_features_write_as_request(writer, state);
    store_be32(writer->bytes + start - sizeof(uint32_t), writer->size - start);
}

static enum openflow_error apply_tables(struct reader entries, struct tables *tables)
{
    while (entries.left > 0) {
        uint8_t number = read_u8(&entries);
        uint8_t flags = read_u8(&entries);
        struct table_config config = {flags & EVICTS, flags & REPORTS_VACANCY, read_u8(&entries)};

        config.vacancy_up = read_u8(&entries);
        if (number >= N_TABLES || config.vacancy_up > 100 || config.vacancy_down > config.vacancy_up)
            return REFUSED_TABLE_BAD_CONFIG;
        config.awaits_vacancy_up = flow_table_vacancy(&tables->flow_tables[number]) < config.vacancy_up;
        tables_configure(tables, number, config);
    }
    return ACCEPTED;
}

static void apply_ports(struct reader entries, struct datapath *datapath)
{
    while (entries.left > 0) {
        struct port *port = port_map_find(datapath->fabric.ports, read_u16(&entries));
        const char *name = (const char *)read_bytes(&entries, OFP_MAX_PORT_NAME_LEN);
        uint32_t config =
            read_u32(&entries) & (PORT_CONFIG_ALL_1_0 | PORT_CONFIG_NO_RECEIVE_STP | PORT_CONFIG_SPARES_STP);
        struct error error;

        if (port && name && strncmp(switch_port_of(port)->spec.name, name, OFP_MAX_PORT_NAME_LEN) == 0 &&
            !port_manager_configure(datapath->ports, switch_port_of(port), config, config, &error))
            LOG_WARNING("port %u: cannot restore its configuration: %s", port->number, error.text);
    }
}

enum openflow_error state_configuration_apply(struct reader body, struct switch_state *state)
{
    struct fabric *fabric = &state->datapath->fabric;
    bool drops_fragments = read_u8(&body);
    uint16_t miss_send_length = read_u16(&body);
    struct reader tables = read_part(&body, (size_t)read_u8(&body) * 4);
    struct reader ports = read_part(&body, (size_t)read_u16(&body) * (2 + OFP_MAX_PORT_NAME_LEN + 4));

    if (body.overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (body.left > 0)
        RETURN_IF_REFUSED(table_features_apply(state, body));
    RETURN_IF_REFUSED(apply_tables(tables, fabric->tables));
    apply_ports(ports, state->datapath);
    PUBLISH(&fabric->drops_fragments, drops_fragments);
    PUBLISH(&fabric->miss_send_length, miss_send_length);
    offload_refresh(state->datapath->offload);
    return ACCEPTED;
}
