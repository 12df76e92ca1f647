#include "root/survey_channels.h"

#include <event2/event.h>
#include <inttypes.h>

#include "lib/channel/channel.h"
#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "root/survey_messages.h"

#define PROBE_INTERVAL_MS 5000
#define OFPPR_DELETE 1
#define GROUP_BIT (UINT64_C(1) << 40)

_Static_assert(HDDP_MAX_PORT_NAME_SIZE == OFP_MAX_PORT_NAME_LEN, "names are copied whole");

/* A request's purpose is its transaction ID. */
enum purpose {
    FOR_ROUND = 1,
    FOR_GREETING,
    FOR_CONTROLLER_ID,
    FOR_FLOW,
    FOR_FAREWELL,
};

struct survey_channel {
    struct hddp_switch surveyed;
    LIST_ENTRY(survey_channel) siblings;
    struct survey_channels *owner;
    struct channel *channel;
    struct writer writer;
    struct event *farewell;
    bool is_surveyed;
    bool is_set_up; /* so it is known which flow to give it */
    bool lacks_controller_ids;
    bool has_flow;
    bool tells_liveness;
};

static struct writer *start(struct survey_channel *peer, enum ofp_type type, enum purpose purpose)
{
    write_header(&peer->writer, channel_version(peer->channel), type, purpose);
    return &peer->writer;
}

static void finish(struct survey_channel *peer)
{
    channel_send(peer->channel, peer->writer.bytes, peer->writer.size);
}

static void send_bare(struct survey_channel *peer, enum ofp_type type, enum purpose purpose)
{
    start(peer, type, purpose);
    finish(peer);
}

static void send_flow(struct survey_channel *peer, enum survey_flow flow)
{
    survey_messages_write_flow(start(peer, OFPT_FLOW_MOD, FOR_FLOW), flow);
    finish(peer);
    peer->owner->n_flow_mods++;
    peer->has_flow = flow != SURVEY_FLOW_DELETED;
}

static void ensure_flow(struct survey_channel *peer)
{
    if (peer->is_set_up && !peer->has_flow)
        send_flow(peer, peer->lacks_controller_ids ? SURVEY_FLOW_TO_ALL : SURVEY_FLOW_TO_US);
}

/* A flow that another controller has removed comes back only with a round, so the two cannot race. */
static void send_frame(struct hddp_switch *surveyed, const struct hddp_switch_port *ports, unsigned n_ports,
                       const uint8_t *frame, size_t size)
{
    struct survey_channel *peer = CONTAINER_OF(surveyed, struct survey_channel, surveyed);

    if (channel_is_backlogged(peer->channel))
        return;
    ensure_flow(peer);
    for (unsigned done = 0; done < n_ports; done += SURVEY_MESSAGES_MAX_PORTS) {
        survey_messages_write_packet_out(start(peer, OFPT_PACKET_OUT, FOR_ROUND), ports + done,
                                         MIN(n_ports - done, SURVEY_MESSAGES_MAX_PORTS), frame, size);
        finish(peer);
        peer->owner->n_packet_outs++;
    }
}

static void leave_survey(struct survey_channel *peer)
{
    if (peer->is_surveyed)
        hddp_survey_remove(peer->owner->survey, &peer->surveyed, clock_now_ns());
    peer->is_surveyed = false;
    event_active(peer->owner->due, EV_TIMEOUT, 0);
}

static void destroy(struct survey_channel *peer)
{
    leave_survey(peer);
    LIST_REMOVE(peer, siblings);
    peer->owner->count--;
    channel_destroy(peer->channel);
    event_free(peer->farewell);
    free(peer->writer.bytes);
    free(peer);
}

static void on_farewell(int fd, short events, void *peer)
{
    destroy(peer);
}

static void dismiss(struct survey_channel *peer)
{
    leave_survey(peer);
    event_active(peer->farewell, EV_TIMEOUT, 0);
}

static uint64_t choose_mac(const struct hddp_switch *surveyed, const struct survey_port *port)
{
    bool is_usable = port->mac != 0 && !(port->mac & GROUP_BIT);

    for (unsigned i = 0; is_usable && i < surveyed->n_ports; i++)
        is_usable = surveyed->ports[i].mac != port->mac || surveyed->ports[i].number == port->number;
    return is_usable ? port->mac : hddp_survey_invent_mac(surveyed->id, port->number);
}

static enum openflow_error take_ports(struct survey_channel *peer, struct reader body, bool are_deleted)
{
    struct hddp_survey *survey = peer->owner->survey;
    struct survey_port port;

    while (body.left > 0) {
        struct hddp_description description = {peer->surveyed.id};

        if (!survey_messages_read_port(&body, channel_version(peer->channel), &port))
            return REFUSED_REQUEST_BAD_LENGTH;
        if (port.is_local) {
            memcpy(description.name, port.name, sizeof port.name);
            hddp_chart_describe(&survey->chart, &description);
        } else if (port.is_physical) {
            struct hddp_switch_port surveyed = {port.number, choose_mac(&peer->surveyed, &port)};

            memcpy(surveyed.name, port.name, sizeof surveyed.name);
            peer->tells_liveness |= port.is_live;
            hddp_survey_set_port(survey, &peer->surveyed, surveyed,
                                 !are_deleted && port.is_up && port.is_live == peer->tells_liveness,
                                 clock_now_ns());
        }
    }
    return ACCEPTED;
}

/* A switch that has restarted comes again before its old connection is missed, so the newer one wins. */
static enum openflow_error take_features(struct survey_channel *peer, struct reader body)
{
    bool is_old = channel_version(peer->channel) == OFP_VERSION_1_0;
    uint64_t id = read_u64(&body);
    const uint8_t *rest = read_bytes(&body, 16);
    struct hddp_switch *twin = hddp_survey_find(peer->owner->survey, id);

    if (!rest)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (peer->surveyed.send || (!is_old && rest[5] != 0)) /* said again, or on an auxiliary connection */
        return ACCEPTED;
    if (id == peer->owner->root_id) {
        LOG_WARNING("switch %016" PRIx64 " has this root's ID; give another --id", id);
        dismiss(peer);
        return ACCEPTED;
    }
    if (twin) {
        LOG_WARNING("switch %016" PRIx64 " has connected again; if two have that datapath ID, "
                    "give one another",
                    id);
        dismiss(CONTAINER_OF(twin, struct survey_channel, surveyed));
    }
    peer->surveyed.id = id;
    peer->surveyed.send = send_frame;
    peer->is_surveyed = true;
    hddp_survey_add(peer->owner->survey, &peer->surveyed, clock_now_ns());
    LOG_INFO("switch %016" PRIx64 " has connected", id);
    survey_messages_write_controller_id(start(peer, OFPT_EXPERIMENTER, FOR_CONTROLLER_ID));
    finish(peer);
    send_bare(peer, OFPT_BARRIER_REQUEST, FOR_CONTROLLER_ID);
    if (is_old)
        return take_ports(peer, body, false);
    survey_messages_write_ports_request(start(peer, OFPT_MULTIPART_REQUEST, FOR_GREETING));
    finish(peer);
    return ACCEPTED;
}

static enum openflow_error take_packet_in(struct survey_channel *peer, struct reader body)
{
    uint32_t in_port;

    if (!survey_messages_read_packet_in(&body, channel_version(peer->channel), &in_port))
        return REFUSED_REQUEST_BAD_LENGTH;
    if (body.left >= ETH_HLEN && load_be16(body.at + ETH_TYPE_OFFSET) == HDDP_ETHERTYPE) {
        peer->owner->n_packet_ins++;
        hddp_survey_receive(peer->owner->survey, &peer->surveyed, in_port, body.at, body.left,
                            clock_now_ns());
    }
    return ACCEPTED;
}

static enum openflow_error on_message(void *context, const uint8_t *message)
{
    struct survey_channel *peer = context;
    struct reader body = {message + OFP_HEADER_SIZE, load_be16(message + 2) - OFP_HEADER_SIZE};
    uint32_t purpose = load_be32(message + 4);
    enum ofp_type type;

    if (!wire_type_of(message, &type))
        return REFUSED_REQUEST_BAD_TYPE;
    if (type == OFPT_FEATURES_REPLY)
        return take_features(peer, body);
    if (type == OFPT_BARRIER_REPLY && purpose == FOR_FAREWELL)
        dismiss(peer);
    if (!peer->is_surveyed)
        return ACCEPTED;
    switch (type) {
    case OFPT_BARRIER_REPLY:
        peer->is_set_up = true;
        ensure_flow(peer);
        return ACCEPTED;
    case OFPT_MULTIPART_REPLY:
        return read_u64(&body) >> 48 == OFPMP_PORT_DESC ? take_ports(peer, body, false) : ACCEPTED;
    case OFPT_PORT_STATUS: {
        bool is_deleted = read_u64(&body) >> 56 == OFPPR_DELETE;

        return take_ports(peer, body, is_deleted);
    }
    case OFPT_FLOW_REMOVED:
        peer->has_flow &= !survey_messages_is_our_flow(body, message[0]);
        return ACCEPTED;
    case OFPT_PACKET_IN:
        return take_packet_in(peer, body);
    default:
        return ACCEPTED;
    }
}

static void on_error(void *context, uint32_t purpose, uint16_t type, uint16_t code)
{
    struct survey_channel *peer = context;

    peer->lacks_controller_ids |= purpose == FOR_CONTROLLER_ID;
    peer->has_flow &= purpose != FOR_FLOW;
    if (purpose == FOR_CONTROLLER_ID)
        LOG_WARNING("switch %016" PRIx64 " has no controller IDs, so its other controllers "
                    "get HDDP's frames too; see that they do not forward them",
                    peer->surveyed.id);
    else
        LOG_WARNING("switch %016" PRIx64 " has refused %s with error type %u, code %u", peer->surveyed.id,
                    purpose == FOR_FLOW ? "the flow for HDDP" : "a request", type, code);
}

static void on_ready(void *peer)
{
    send_bare(peer, OFPT_FEATURES_REQUEST, FOR_GREETING);
}

static void on_written(void *peer)
{
}

static void on_pause(void *peer)
{
    event_active(((struct survey_channel *)peer)->owner->due, EV_TIMEOUT, 0);
}

static void on_end(void *context, const char *cause)
{
    struct survey_channel *peer = context;

    if (peer->is_surveyed)
        LOG_INFO("switch %016" PRIx64 " has gone: %s", peer->surveyed.id, cause);
    else
        LOG_INFO("a connection has ended before its switch was known: %s", cause);
    destroy(peer);
}

void survey_channels_accept(struct survey_channels *channels, struct bufferevent *stream, const char *name)
{
    static const struct channel_events events = {on_ready, on_message, on_written,
                                                 on_pause, on_end,     on_error};
    struct survey_channel *peer;

    if (channels->count == SURVEY_CHANNELS_MAX) {
        LOG_WARNING("%s: refused a switch, since %d are connected", name, SURVEY_CHANNELS_MAX);
        bufferevent_free(stream);
        return;
    }
    peer = memory_zeroed(sizeof *peer);
    peer->owner = channels;
    peer->farewell = memory_checked(evtimer_new(bufferevent_get_base(stream), on_farewell, peer));
    peer->channel = channel_create(
        stream, name, (struct channel_settings){SURVEY_MESSAGES_VERSIONS, PROBE_INTERVAL_MS}, &events, peer);
    LIST_INSERT_HEAD(&channels->all, peer, siblings);
    channels->count++;
}

void survey_channels_withdraw(struct survey_channels *channels)
{
    struct survey_channel *peer;

    LIST_FOREACH (peer, &channels->all, siblings) {
        if (peer->is_surveyed && peer->has_flow) {
            leave_survey(peer);
            send_flow(peer, SURVEY_FLOW_DELETED);
            send_bare(peer, OFPT_BARRIER_REQUEST, FOR_FAREWELL);
        } else {
            dismiss(peer);
        }
    }
}

void survey_channels_close(struct survey_channels *channels)
{
    for (struct survey_channel *peer = LIST_FIRST(&channels->all), *next; peer; peer = next) {
        next = LIST_NEXT(peer, siblings);
        destroy(peer);
    }
}

json_t *survey_channels_describe(const struct survey_channels *channels)
{
    json_t *rows = json_array();
    const struct survey_channel *peer;

    LIST_FOREACH (peer, &channels->all, siblings) {
        if (peer->is_surveyed)
            json_array_insert_new(rows, 0,
                                  json_pack("{so ss si sb sb}", "dpid",
                                            json_sprintf("%016" PRIx64, peer->surveyed.id), "openflow",
                                            wire_version_name(channel_version(peer->channel)), "ports_up",
                                            peer->surveyed.n_ports, "has_flow", peer->has_flow,
                                            "controller_id", !peer->lacks_controller_ids));
    }
    return rows;
}
