#include "openflow/server/queue_messages.h"

#include "openflow/server/multipart.h"
#include "openflow/server/port_messages.h"

#define PER_MILLE 1000
#define BITS_PER_MEGABIT UINT64_C(1000000)
#define LONGEST_QUEUE_CONFIG 48

/* Walks the queues that a request names. */
struct selection {
    const struct port_list *ports;
    const struct switch_port *only_port; /* or NULL */
    uint32_t only_id;                    /* or QUEUE_ID_ALL */
    unsigned port_at;
    unsigned queue_at;
    const struct switch_port *port; /* of the latest queue */
};

static const struct shaper_queue *next_queue(struct selection *selection)
{
    for (; selection->port_at < selection->ports->count; selection->port_at++, selection->queue_at = 0) {
        const struct switch_port *port = switch_port_of(selection->ports->ports[selection->port_at]);

        if (!port->shaper || (selection->only_port && port != selection->only_port))
            continue;
        selection->port = port;
        while (selection->queue_at < port->shaper->n_queues) {
            const struct shaper_queue *queue = port->shaper->queues[selection->queue_at++];

            if (selection->only_id == QUEUE_ID_ALL || selection->only_id == queue->spec.id)
                return queue;
        }
    }
    return NULL;
}

static enum openflow_error read_selection(struct request *request, bool has_id, struct selection *selection)
{
    struct switch_port *port;
    struct selection probe;

    if (!port_messages_read_ports(request, &port))
        return REFUSED_QUEUE_BAD_PORT;
    read_bytes(&request->body, request->version == OFP_VERSION_1_0 ? 2 : 0);
    *selection = probe = (struct selection){datapath_ports(request->datapath), port,
                                            has_id ? read_u32(&request->body) : QUEUE_ID_ALL};
    return selection->only_id == QUEUE_ID_ALL || next_queue(&probe) ? ACCEPTED : REFUSED_QUEUE_BAD_QUEUE;
}

/* In thousandths of the port's own limit, or else of its link's speed. */
static void write_rate(struct writer *writer, const struct switch_port *port, enum ofp_queue_properties type,
                       uint64_t rate)
{
    uint64_t whole = port->shaper->rate ? port->shaper->rate : port->state.speed_mbps * BITS_PER_MEGABIT;
    size_t start;

    if (!rate)
        return;
    start = write_tlv_start(writer, type);
    write_zeros(writer, writer->version < OFP_VERSION_1_4 ? 4 : 0);
    write_u16(writer, whole ? MIN(howmany(rate * PER_MILLE, whole), PER_MILLE) : OFPQ_RATE_UNCONFIGURED);
    write_padding(writer, start);
    write_tlv_end(writer, start);
}

static void write_description(struct writer *writer, const struct switch_port *port,
                              const struct shaper_queue *queue)
{
    size_t start = writer->size;
    size_t length_at;

    if (writer->version >= OFP_VERSION_1_4)
        write_port(writer, port->port.number);
    write_u32(writer, queue->spec.id);
    if (writer->version == OFP_VERSION_1_3)
        write_port(writer, port->port.number);
    length_at = writer->size;
    write_u16(writer, 0);
    write_padding(writer, start);
    write_rate(writer, port, OFPQT_MIN_RATE, queue->spec.min_rate);
    if (writer->version != OFP_VERSION_1_0)
        write_rate(writer, port, OFPQT_MAX_RATE, queue->spec.max_rate);
    store_be16(writer->bytes + length_at, writer->size - start);
}

enum openflow_error queue_messages_serve_config(struct request *request)
{
    const struct shaper_queue *queue;
    struct selection selection;
    struct writer *reply;

    RETURN_IF_REFUSED(read_selection(request, false, &selection));
    if (!selection.only_port && request->version == OFP_VERSION_1_0)
        return REFUSED_QUEUE_BAD_PORT; /* its queues do not name their port */
    reply = request_start_reply(request, OFPT_QUEUE_GET_CONFIG_REPLY);
    write_port(reply, selection.only_port ? selection.only_port->port.number : PORT_ANY);
    write_padding(reply, 0);
    while (reply->size + LONGEST_QUEUE_CONFIG <= OFP_MAX_MESSAGE_SIZE && (queue = next_queue(&selection)))
        write_description(reply, selection.port, queue);
    return request_send_reply(request);
}

static void write_statistics(struct writer *writer, const struct switch_port *port,
                             const struct shaper_queue *queue)
{
    size_t start = writer->size;

    write_zeros(writer, writer->version >= OFP_VERSION_1_4 ? 8 : 0);
    write_port(writer, port->port.number);
    write_zeros(writer, writer->version == OFP_VERSION_1_0 ? 2 : 0);
    write_u32(writer, queue->spec.id);
    write_u64(writer, count_read(&queue->sent.bytes));
    write_u64(writer, count_read(&queue->sent.packets));
    write_u64(writer, count_read(&queue->drops));
    if (writer->version != OFP_VERSION_1_0)
        write_duration(writer, queue->created_ns);
    if (writer->version >= OFP_VERSION_1_4)
        store_be16(writer->bytes + start, writer->size - start);
}

static enum openflow_error list_queues(struct request *request, enum ofp_multipart_type type,
                                       void (*write_item)(struct writer *writer,
                                                          const struct switch_port *port,
                                                          const struct shaper_queue *queue))
{
    struct multipart_reply reply;
    struct selection selection;

    RETURN_IF_REFUSED(read_selection(request, true, &selection));
    multipart_start(&reply, request, type);
    for (const struct shaper_queue *queue; (queue = next_queue(&selection));) {
        write_item(&reply.writer, selection.port, queue);
        multipart_end_item(&reply);
    }
    return multipart_finish(&reply);
}

enum openflow_error queue_messages_serve_description(struct request *request)
{
    return list_queues(request, OFPMP_QUEUE_DESC, write_description);
}

enum openflow_error queue_messages_serve_statistics(struct request *request)
{
    return list_queues(request, OFPMP_QUEUE, write_statistics);
}
