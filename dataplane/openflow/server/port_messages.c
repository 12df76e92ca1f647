#include "openflow/server/port_messages.h"

#include "lib/log.h"
#include "openflow/server/multipart.h"
#include "pipeline/port_filter.h"

#define UNAVAILABLE UINT64_MAX
#define FASTEST_MBPS_1_0 10000

bool port_messages_read_ports(struct request *request, struct switch_port **port)
{
    uint16_t number;

    if (!read_port(&request->body, request->version, &number))
        return false;
    *port = switch_port_of(port_map_find(request->datapath->fabric.ports, number));
    return *port || number == PORT_ANY || (number == PORT_ALL && request->version == OFP_VERSION_1_0);
}

static unsigned config_bits(uint8_t version)
{
    return version == OFP_VERSION_1_0 ? PORT_CONFIG_ALL_1_0 | PORT_CONFIG_NO_RECEIVE_STP : PORT_CONFIG_ALL;
}

static enum openflow_error check_advertisement(struct request *request)
{
    struct reader *body = &request->body;

    if (request->version < OFP_VERSION_1_4)
        return read_u32(body) ? REFUSED_PORT_BAD_ADVERTISE : ACCEPTED;
    while (body->left > 0) {
        struct reader property;
        uint16_t type;

        RETURN_IF_REFUSED(read_property(body, &type, &property));
        if (type != OFPP_PROPERTY_ETHERNET)
            return REFUSED_PROPERTY_BAD_TYPE;
        if (read_u32(&property))
            return REFUSED_PORT_BAD_ADVERTISE;
        if (!reader_is_finished(&property))
            return REFUSED_PROPERTY_BAD_LENGTH;
    }
    return ACCEPTED;
}

enum openflow_error port_messages_serve_mod(struct request *request)
{
    bool is_padded = request->version != OFP_VERSION_1_0;
    struct reader *body = &request->body;
    struct switch_port *port;
    struct error error;
    const uint8_t *mac;
    uint32_t config;
    uint32_t mask;

    if (!port_messages_read_ports(request, &port) || !port)
        return REFUSED_PORT_BAD_PORT;
    read_bytes(body, is_padded ? 4 : 0);
    mac = read_bytes(body, ETH_ALEN + (is_padded ? 2 : 0));
    config = read_u32(body);
    mask = read_u32(body);
    if (!mac || memcmp(mac, port->state.mac, ETH_ALEN) != 0)
        return REFUSED_PORT_BAD_ADDRESS;
    if (config & mask & ~config_bits(request->version))
        return REFUSED_PORT_BAD_CONFIG;
    RETURN_IF_REFUSED(check_advertisement(request));
    mask &= config_bits(OFP_VERSION_1_0);
    config &= mask;
    if (mask & PORT_CONFIG_NO_RECEIVE)
        mask |= PORT_CONFIG_SPARES_STP;
    if (config & PORT_CONFIG_NO_RECEIVE && request->version == OFP_VERSION_1_0)
        config |= PORT_CONFIG_SPARES_STP;
    STORE_HOOK_CALL(request->tables->store_hooks, note_configuration);
    if (request->phase == PHASE_STAGING ||
        port_manager_configure(request->datapath->ports, port, config, mask, &error))
        return ACCEPTED;
    LOG_WARNING("port %u (%s): %s", port->port.number, port->spec.name, error.text);
    return REFUSED_PORT_NOT_PERMITTED;
}

static uint32_t rate_feature(uint32_t speed_mbps)
{
    static const struct {
        uint32_t speed_mbps;
        uint32_t feature;
    } rates[] = {
        {0, 0},
        {10, OFPPF_10MB_FD},
        {100, OFPPF_100MB_FD},
        {1000, OFPPF_1GB_FD},
        {10000, OFPPF_10GB_FD},
        {40000, OFPPF_40GB_FD},
        {100000, OFPPF_100GB_FD},
        {1000000, OFPPF_1TB_FD},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
        if (rates[i].speed_mbps == speed_mbps)
            return rates[i].feature;
    }
    return OFPPF_OTHER;
}

static void write_description_1_0(struct writer *writer, const struct switch_port *port)
{
    write_port(writer, port->port.number);
    write_bytes(writer, port->state.mac, ETH_ALEN);
    write_text(writer, port->spec.name, OFP_MAX_PORT_NAME_LEN);
    write_u32(writer, port->port.config & config_bits(writer->version));
    write_u32(writer, port->state.has_carrier ? 0 : OFPPS_LINK_DOWN);
    write_u32(writer, rate_feature(MIN(port->state.speed_mbps, FASTEST_MBPS_1_0)) & ~OFPPF_OTHER);
    write_zeros(writer, 12);
}

/* From OpenFlow 1.4 on, what is peculiar to Ethernet is a property. Returns where it starts. */
static size_t start_ethernet_part(struct writer *writer)
{
    size_t start = writer->size;

    if (writer->version >= OFP_VERSION_1_4) {
        write_tlv_start(writer, OFPP_PROPERTY_ETHERNET);
        write_zeros(writer, 4);
    }
    return start;
}

void port_messages_write_description(struct writer *writer, const struct switch_port *port)
{
    size_t start = writer->size;
    size_t ethernet_start;

    if (writer->version == OFP_VERSION_1_0) {
        write_description_1_0(writer, port);
        return;
    }
    write_port(writer, port->port.number);
    write_zeros(writer, 4);
    write_bytes(writer, port->state.mac, ETH_ALEN);
    write_zeros(writer, 2);
    write_text(writer, port->spec.name, OFP_MAX_PORT_NAME_LEN);
    write_u32(writer, port->port.config & config_bits(writer->version));
    write_u32(writer,
              (port->state.has_carrier ? 0 : OFPPS_LINK_DOWN) | (port->state.is_live ? OFPPS_LIVE : 0));
    ethernet_start = start_ethernet_part(writer);
    write_u32(writer, rate_feature(port->state.speed_mbps));
    write_zeros(writer, 12); /* what is advertised, supported and the peer's is unknown */
    write_u32(writer, MIN(port->state.speed_mbps * UINT64_C(1000), UINT32_MAX));
    write_zeros(writer, 4);
    if (writer->version >= OFP_VERSION_1_4) {
        write_tlv_end(writer, ethernet_start);
        store_be16(writer->bytes + start + sizeof(uint32_t), writer->size - start);
    }
}

void port_messages_announce(struct switch_state *state, const struct switch_port *port, enum port_event event)
{
    const struct connection *connection;

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (!connection_wants(connection, NOTICE_PORT_STATUS, event))
            continue;
        write_header(&state->notice, connection->version, OFPT_PORT_STATUS, 0);
        write_u8(&state->notice, event);
        write_zeros(&state->notice, 7);
        port_messages_write_description(&state->notice, port);
        connection_send_news(connection, &state->notice);
    }
}

static void write_statistics(struct writer *writer, const struct switch_port *port)
{
    struct port_statistics counts;
    size_t start = writer->size;
    size_t ethernet_start;

    switch_port_read_statistics(port, &counts);
    write_zeros(writer, writer->version >= OFP_VERSION_1_4 ? 4 : 0);
    write_port(writer, port->port.number);
    write_padding(writer, start);
    if (writer->version >= OFP_VERSION_1_4)
        write_duration(writer, port->created_ns);
    write_u64(writer, counts.received.packets);
    write_u64(writer, counts.sent.packets);
    write_u64(writer, counts.received.bytes);
    write_u64(writer, counts.sent.bytes);
    write_u64(writer, counts.receive_drops);
    write_u64(writer, counts.send_drops);
    write_u64(writer, counts.receive_errors);
    write_u64(writer, counts.send_errors);
    ethernet_start = start_ethernet_part(writer);
    for (unsigned i = 0; i < 4; i++)
        write_u64(writer, UNAVAILABLE); /* framing, overrun and CRC errors, and collisions */
    if (writer->version == OFP_VERSION_1_3)
        write_duration(writer, port->created_ns);
    if (writer->version >= OFP_VERSION_1_4) {
        write_tlv_end(writer, ethernet_start);
        store_be16(writer->bytes + start, writer->size - start);
    }
}

static enum openflow_error
list_ports(struct request *request, enum ofp_multipart_type type, const struct switch_port *only,
           void (*write_item)(struct writer *writer, const struct switch_port *port))
{
    const struct port_list *ports = datapath_ports(request->datapath);
    struct multipart_reply reply;

    multipart_start(&reply, request, type);
    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);

        if (!only || port == only) {
            write_item(&reply.writer, port);
            multipart_end_item(&reply);
        }
    }
    return multipart_finish(&reply);
}

enum openflow_error port_messages_serve_description(struct request *request)
{
    struct switch_port *port = NULL;

    if (request->version >= OFP_VERSION_1_5 && !port_messages_read_ports(request, &port))
        return REFUSED_REQUEST_BAD_PORT;
    return list_ports(request, OFPMP_PORT_DESC, port, port_messages_write_description);
}

enum openflow_error port_messages_serve_statistics(struct request *request)
{
    struct multipart_reply reply;
    struct switch_port *port;

    if (port_messages_read_ports(request, &port))
        return list_ports(request, OFPMP_PORT_STATS, port, write_statistics);
    if (request->version != OFP_VERSION_1_0)
        return REFUSED_REQUEST_BAD_PORT;
    multipart_start(&reply, request, OFPMP_PORT_STATS); /* OpenFlow 1.0 has no error for an unknown port */
    return multipart_finish(&reply);
}
