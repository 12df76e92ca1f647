#include "openflow/port_messages.h"

#include "openflow/multipart.h"
#include "runtime/log.h"

#define UNAVAILABLE UINT64_MAX

/* NULL for all ports. False if the number names neither all nor one. */
static bool read_ports(struct request *request, struct switch_port **port)
{
    uint16_t number;

    if (!wire_port_to_number(read_u32(&request->body), &number))
        return false;
    *port = switch_port_of(port_map_find(request->datapath->fabric.ports, number));
    return *port || number == PORT_ANY;
}

enum refusal port_messages_serve_mod(struct request *request)
{
    struct reader *body = &request->body;
    struct switch_port *port;
    struct error error;
    const uint8_t *mac;
    uint32_t config;
    uint32_t mask;

    if (!read_ports(request, &port) || !port)
        return REFUSED_PORT_BAD_PORT;
    read_bytes(body, 4);
    mac = read_bytes(body, ETH_ALEN + 2);
    config = read_u32(body);
    mask = read_u32(body);
    if (!mac || memcmp(mac, port->state.mac, ETH_ALEN) != 0)
        return REFUSED_PORT_BAD_ADDRESS;
    if (config & mask & ~PORT_CONFIG_ALL)
        return REFUSED_PORT_BAD_CONFIG;
    if (read_u32(body) != 0)
        return REFUSED_PORT_BAD_ADVERTISE;
    if (port_manager_configure(request->datapath->ports, port, config, mask, &error))
        return ACCEPTED;
    LOG_LIMITED(LOG_LEVEL_WARNING, "port %u (%s): %s", port->port.number, port->spec.name, error.text);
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

static void write_description(struct writer *writer, const struct switch_port *port)
{
    write_port(writer, port->port.number);
    write_zeros(writer, 4);
    write_bytes(writer, port->state.mac, ETH_ALEN);
    write_zeros(writer, 2);
    write_text(writer, port->spec.name, OFP_MAX_PORT_NAME_LEN);
    write_u32(writer, port->port.config);
    write_u32(writer, (port->state.has_carrier ? 0 : OFPPS_LINK_DOWN) | (port->port.live ? OFPPS_LIVE : 0));
    write_u32(writer, rate_feature(port->state.speed_mbps));
    write_zeros(writer, 12); /* what is advertised, supported and the peer's is unknown */
    write_u32(writer, MIN(port->state.speed_mbps * UINT64_C(1000), UINT32_MAX));
    write_zeros(writer, 4);
}

void port_messages_write_status(struct writer *writer, const struct switch_port *port)
{
    write_header(writer, OFPT_PORT_STATUS, 0);
    write_u8(writer, OFPPR_MODIFY);
    write_zeros(writer, 7);
    write_description(writer, port);
}

static void write_statistics(struct writer *writer, const struct switch_port *port)
{
    struct port_statistics counts;

    switch_port_read_statistics(port, &counts);
    write_port(writer, port->port.number);
    write_zeros(writer, 4);
    write_u64(writer, counts.received.packets);
    write_u64(writer, counts.sent.packets);
    write_u64(writer, counts.received.bytes);
    write_u64(writer, counts.sent.bytes);
    write_u64(writer, counts.receive_drops);
    write_u64(writer, counts.send_drops);
    write_u64(writer, counts.receive_errors);
    write_u64(writer, counts.send_errors);
    for (unsigned i = 0; i < 4; i++)
        write_u64(writer, UNAVAILABLE); /* framing, overrun and CRC errors, and collisions */
    write_duration(writer, port->created_ns);
}

static enum refusal list_ports(struct request *request, enum ofp_multipart_type type,
                               const struct switch_port *only,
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

enum refusal port_messages_serve_description(struct request *request)
{
    return list_ports(request, OFPMP_PORT_DESC, NULL, write_description);
}

enum refusal port_messages_serve_statistics(struct request *request)
{
    struct switch_port *port;

    if (!read_ports(request, &port))
        return REFUSED_REQUEST_BAD_PORT;
    return list_ports(request, OFPMP_PORT_STATS, port, write_statistics);
}

/* No port has queues to configure. */
enum refusal port_messages_serve_queue_config(struct request *request)
{
    struct switch_port *port;
    struct writer *reply;

    if (!read_ports(request, &port))
        return REFUSED_QUEUE_BAD_PORT;
    reply = request_start_reply(request, OFPT_QUEUE_GET_CONFIG_REPLY);
    write_port(reply, port ? port->port.number : PORT_ANY);
    write_zeros(reply, 4);
    return request_send_reply(request);
}

enum refusal port_messages_serve_queue_statistics(struct request *request)
{
    struct multipart_reply reply;
    struct switch_port *port;

    if (!read_ports(request, &port))
        return REFUSED_QUEUE_BAD_PORT;
    if (read_u32(&request->body) != OFPQ_ALL)
        return REFUSED_QUEUE_BAD_QUEUE;
    multipart_start(&reply, request, OFPMP_QUEUE);
    return multipart_finish(&reply);
}
