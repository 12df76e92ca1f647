#include "channel/channel.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/util.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "channel/refusal_codec.h"
#include "runtime/log.h"
#include "runtime/memory.h"
#include "runtime/memory_budget.h"
#include "runtime/timer.h"
#include "runtime/tls.h"

/* As unsent bytes pile up, what can be dropped is, well before requests wait, so that a storm cannot
 * deadlock a controller that is busy sending. A job has at most two steps unsent, which is less still. */
#define STEP_SIZE ((size_t)256 << 10)
#define NOTICE_BACKLOG ((size_t)1 << 20)
#define REQUEST_BACKLOG ((size_t)4 << 20)

/* Room for a flow-removed for each of a million flows. A peer that falls further behind is dropped. */
#define MAX_OUTPUT_SIZE ((size_t)256 << 20)

#define KERNEL_BACKLOG (64 << 10) /* what waits there can no longer be overtaken */
#define LINGER_MS 5000            /* for the last replies to leave */

enum channel_state {
    CHANNEL_GREETING,
    CHANNEL_READY,
    CHANNEL_ENDING,
};

struct channel {
    struct bufferevent *stream;
    char *name;
    const struct channel_events *events;
    void *context;
    enum channel_state state;
    char *end_cause;
    struct event *timer; /* for keep-alive, and for the end */
    struct event *resume;
    struct channel_settings settings;
    uint8_t version; /* until the hellos, the highest that is offered */
    bool has_probed;
    uint64_t n_queued; /* bytes, ever */
    struct channel_job *job;
    uint64_t step_start; /* what that count was when the last step began */
    struct writer writer;
};

static size_t unsent_size(const struct channel *channel)
{
    return evbuffer_get_length(bufferevent_get_output(channel->stream));
}

static void note_sign_of_life(struct channel *channel)
{
    channel->has_probed = false;
    if (channel->settings.probe_interval_ms && channel->state != CHANNEL_ENDING)
        timer_restart(channel->timer, channel->settings.probe_interval_ms);
}

static void end(struct channel *channel, const char *cause, bool flush_first)
{
    if (channel->state != CHANNEL_ENDING)
        channel->end_cause = memory_format("%s", cause);
    channel->state = CHANNEL_ENDING;
    bufferevent_disable(channel->stream, EV_READ);
    bufferevent_setwatermark(channel->stream, EV_WRITE, 0, 0);
    timer_restart(channel->timer, flush_first && unsent_size(channel) > 0 ? LINGER_MS : 0);
}

bool channel_is_ready(const struct channel *channel)
{
    return channel->state == CHANNEL_READY;
}

uint8_t channel_version(const struct channel *channel)
{
    return channel->version;
}

uint64_t channel_count_queued(const struct channel *channel)
{
    return channel->n_queued;
}

uint64_t channel_count_sent(const struct channel *channel)
{
    return channel->n_queued - unsent_size(channel);
}

bool channel_is_backlogged(const struct channel *channel)
{
    return unsent_size(channel) >= NOTICE_BACKLOG;
}

bool channel_job_must_wait(const struct channel *channel)
{
    return channel->n_queued - channel->step_start >= STEP_SIZE;
}

/* By what has left and not by what waits, or a storm of packet-ins would hold the job up for ever. */
static bool job_may_step(const struct channel *channel)
{
    return channel->job && !channel->job->is_asleep && channel_count_sent(channel) >= channel->step_start;
}

static bool requests_must_wait(const struct channel *channel)
{
    return channel->job || unsent_size(channel) >= REQUEST_BACKLOG;
}

void channel_send(struct channel *channel, uint8_t *message, size_t size)
{
    if (channel->state == CHANNEL_ENDING)
        return;
    store_be16(message + 2, size);
    channel->n_queued += size;
    if (unsent_size(channel) > MAX_OUTPUT_SIZE ||
        (unsent_size(channel) > 2 * REQUEST_BACKLOG && !memory_budget_admits(2 * size)) ||
        bufferevent_write(channel->stream, message, size) != 0)
        end(channel, "the peer does not read its messages", false);
}

static void send_written(struct channel *channel)
{
    channel_send(channel, channel->writer.bytes, channel->writer.size);
}

static void send_error(struct channel *channel, uint8_t version, uint32_t xid, enum refusal refusal,
                       const void *data, size_t size)
{
    struct writer *writer = &channel->writer;

    LOG_WARNING("%s: refused the request with xid %#x: %s", channel->name, xid, refusal_name(refusal));
    refusal_write(writer, version, xid, refusal);
    write_bytes(writer, data, MIN(size, OFP_MAX_MESSAGE_SIZE - writer->size));
    send_written(channel);
}

void channel_refuse(struct channel *channel, const uint8_t *request, enum refusal refusal)
{
    send_error(channel, channel->version, load_be32(request + 4), refusal, request, load_be16(request + 2));
}

static void send_hello(struct channel *channel)
{
    struct writer *writer = &channel->writer;

    write_header(writer, channel->version, OFPT_HELLO, 0);
    if (channel->version >= OFP_VERSION_1_3) {
        size_t start = write_tlv_start(writer, OFPHET_VERSIONBITMAP);

        write_u32(writer, channel->settings.versions);
        write_tlv_end(writer, start);
    }
    send_written(channel);
}

static uint8_t highest(unsigned versions)
{
    return CHAR_BIT * sizeof versions - 1 - __builtin_clz(versions);
}

/* OpenFlow 1.3.5, 6.3.1: by the bitmaps if both sent one, else the lower of the two versions. */
static unsigned common_versions(const struct channel *channel, uint8_t version, struct reader elements)
{
    while (elements.left > 0 && channel->version >= OFP_VERSION_1_3) {
        uint16_t type = read_u16(&elements);
        uint16_t length = read_u16(&elements);

        if (length < 4)
            break;
        if (type == OFPHET_VERSIONBITMAP && length >= 8 && elements.left >= 4)
            return read_u32(&elements) & channel->settings.versions;
        read_bytes(&elements, roundup(length, OFP_ALIGNMENT) - 4);
    }
    return 1U << MIN(version, channel->version) & channel->settings.versions;
}

static void describe_mismatch(const struct channel *channel, struct error *cause)
{
    char list[32] = "";

    for (unsigned left = channel->settings.versions, used = 0; left; left &= left - 1)
        used += snprintf(list + used, sizeof list - used, "%s%s", used ? ", " : "",
                         wire_version_name(__builtin_ctz(left)));
    error_format(cause, "Knit speaks only OpenFlow %s here, which the peer does not offer", list);
}

static void greet(struct channel *channel, uint8_t version, uint8_t type, uint32_t xid, struct reader body)
{
    unsigned versions = type == OFPT_HELLO ? common_versions(channel, version, body) : 0;
    struct error cause = {"the peer did not start with a hello"};

    if (versions) {
        channel->version = highest(versions);
        channel->state = CHANNEL_READY;
        channel->events->on_ready(channel->context);
        return;
    }
    if (type == OFPT_HELLO)
        describe_mismatch(channel, &cause);
    /* In a version that the peer can read. */
    send_error(channel, MIN(MAX(version, OFP_VERSION_1_0), channel->version), xid, REFUSED_HELLO_INCOMPATIBLE,
               cause.text, strlen(cause.text));
    end(channel, cause.text, true);
}

static enum refusal serve(struct channel *channel, const uint8_t *message, struct reader body)
{
    switch (message[1]) {
    case OFPT_ECHO_REQUEST:
        write_header(&channel->writer, channel->version, OFPT_ECHO_REPLY, load_be32(message + 4));
        write_bytes(&channel->writer, body.at, body.left);
        send_written(channel);
        return ACCEPTED;
    case OFPT_HELLO:
    case OFPT_ECHO_REPLY:
        return ACCEPTED;
    default:
        return channel->events->on_request(channel->context, message);
    }
}

static void take_message(struct channel *channel, const uint8_t *message, size_t size)
{
    struct reader body = {message + OFP_HEADER_SIZE, size - OFP_HEADER_SIZE, false};
    uint8_t version = message[0];
    uint8_t type = message[1];
    uint32_t xid = load_be32(message + 4);
    enum refusal refusal;

    if (type == OFPT_ERROR) {
        /* Never answered, or two peers could trade errors for ever. */
        uint32_t type_and_code = read_u32(&body);

        if (channel->events->on_error)
            channel->events->on_error(channel->context, xid, type_and_code >> 16, type_and_code & UINT16_MAX);
        else
            LOG_WARNING("%s: the peer reports error type %u, code %u", channel->name, type_and_code >> 16,
                        type_and_code & UINT16_MAX);
    } else if (channel->state == CHANNEL_GREETING) {
        greet(channel, version, type, xid, body);
    } else {
        refusal = version == channel->version ? serve(channel, message, body) : REFUSED_REQUEST_BAD_VERSION;
        if (refusal)
            channel_refuse(channel, message, refusal);
    }
}

/* False if no whole message has arrived. */
static bool take_next(struct channel *channel)
{
    struct evbuffer *input = bufferevent_get_input(channel->stream);
    const uint8_t *header = evbuffer_pullup(input, OFP_HEADER_SIZE);
    size_t size = header ? load_be16(header + 2) : 0;

    if (!header || size > evbuffer_get_length(input))
        return false;
    if (size < OFP_HEADER_SIZE) {
        /* There is no telling where the next message starts. */
        send_error(channel, channel->version, load_be32(header + 4), REFUSED_REQUEST_BAD_LENGTH, header,
                   OFP_HEADER_SIZE);
        end(channel, "the peer sent a message shorter than its header", true);
        return false;
    }
    take_message(channel, memory_checked(evbuffer_pullup(input, (ev_ssize_t)size)), size);
    evbuffer_drain(input, size);
    return true;
}

static void drop_job(struct channel *channel)
{
    if (channel->job)
        channel->job->destroy(channel->job);
    channel->job = NULL;
}

/* A job takes one step for each turn of the event loop, so that other channels get theirs. */
static void proceed(struct channel *channel)
{
    bool has_served = false;

    if (channel->state != CHANNEL_ENDING && job_may_step(channel)) {
        channel->step_start = channel->n_queued;
        if (channel->job->step(channel->job))
            drop_job(channel);
    }
    while (channel->state != CHANNEL_ENDING && !requests_must_wait(channel) && take_next(channel))
        has_served = true;
    if (has_served)
        channel->events->on_pause(channel->context);
    if (channel->state == CHANNEL_ENDING)
        return;
    if (requests_must_wait(channel))
        bufferevent_disable(channel->stream, EV_READ);
    else if (!(bufferevent_get_enabled(channel->stream) & EV_READ))
        bufferevent_enable(channel->stream, EV_READ);
    if (job_may_step(channel))
        timer_restart(channel->resume, 0);
}

static void on_readable(struct bufferevent *stream, void *context)
{
    note_sign_of_life(context);
    proceed(context);
}

static void on_resume(int fd, short events, void *context)
{
    on_readable(NULL, context);
}

static void on_written(struct bufferevent *stream, void *context)
{
    struct channel *channel = context;

    if (channel->state == CHANNEL_ENDING) {
        timer_restart(channel->timer, 0);
        return;
    }
    if (channel->state == CHANNEL_READY)
        channel->events->on_written(channel->context);
    if (!(bufferevent_get_enabled(stream) & EV_READ))
        on_readable(stream, channel); /* while nothing is read, that the peer reads is the sign of life */
}

static void send_at_once(const struct channel *channel)
{
    int most_unsent = KERNEL_BACKLOG;
    int on = 1;

    setsockopt(bufferevent_getfd(channel->stream), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(bufferevent_getfd(channel->stream), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &most_unsent,
               sizeof most_unsent);
}

static void on_stream_event(struct bufferevent *stream, short events, void *context)
{
    struct channel *channel = context;
    const char *cause = strerror(errno);
    int name_error = bufferevent_socket_get_dns_error(stream);
    const char *tls_cause = tls_failure(stream);
    struct error described;

    if (events & BEV_EVENT_CONNECTED) {
        send_at_once(channel);
    } else if (name_error) {
        end(channel, evutil_gai_strerror(name_error), false);
    } else if (tls_cause) {
        error_format(&described, "TLS failed: %s", tls_cause);
        if (channel->state == CHANNEL_GREETING)
            LOG_WARNING("%s: %s; check both sides' certificates", channel->name, described.text);
        end(channel, described.text, false);
    } else if (events & BEV_EVENT_EOF) {
        end(channel, "the peer closed the connection", events & BEV_EVENT_READING);
    } else {
        end(channel, cause, false);
    }
}

static void on_timer(int fd, short events, void *context)
{
    struct channel *channel = context;

    if (channel->state == CHANNEL_ENDING) {
        channel->events->on_end(channel->context, channel->end_cause);
    } else if (channel->has_probed) {
        end(channel, "the peer does not answer", false);
    } else {
        channel->has_probed = true;
        timer_restart(channel->timer, channel->settings.probe_interval_ms);
        write_header(&channel->writer, channel->version, OFPT_ECHO_REQUEST, 0);
        if (channel->state == CHANNEL_READY)
            send_written(channel);
    }
}

struct channel *channel_create(struct bufferevent *stream, const char *name, struct channel_settings settings,
                               const struct channel_events *events, void *context)
{
    struct event_base *loop = bufferevent_get_base(stream);
    struct channel *channel = memory_zeroed(sizeof *channel);

    *channel = (struct channel){.stream = stream,
                                .name = memory_format("%s", name),
                                .events = events,
                                .context = context,
                                .timer = memory_checked(evtimer_new(loop, on_timer, channel)),
                                .resume = memory_checked(evtimer_new(loop, on_resume, channel)),
                                .settings = settings,
                                .version = highest(settings.versions)};
    bufferevent_setcb(stream, on_readable, on_written, on_stream_event, channel);
    bufferevent_setwatermark(stream, EV_WRITE, REQUEST_BACKLOG, 0);
    bufferevent_set_max_single_write(stream, NOTICE_BACKLOG);
    bufferevent_enable(stream, EV_READ);
    send_at_once(channel);
    note_sign_of_life(channel);
    send_hello(channel);
    return channel;
}

void channel_destroy(struct channel *channel)
{
    drop_job(channel);
    bufferevent_free(channel->stream);
    event_free(channel->timer);
    event_free(channel->resume);
    free(channel->writer.bytes);
    free(channel->name);
    free(channel->end_cause);
    free(channel);
}

bool channel_has_job(const struct channel *channel)
{
    return channel->job;
}

void channel_start_job(struct channel *channel, struct channel_job *job)
{
    channel->job = job;
    if (!job->is_asleep)
        timer_restart(channel->resume, 0);
}

void channel_wake_job(struct channel *channel)
{
    channel->job->is_asleep = false;
    timer_restart(channel->resume, 0);
}
