#include "lib/channel/channel.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/util.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "lib/channel/echo_scan.h"
#include "lib/channel/hello.h"
#include "lib/channel/openflow_error_codec.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/task.h"
#include "lib/timer.h"
#include "lib/tls.h"

/* As unsent bytes pile up, what can be dropped is, well before requests wait, so that a storm cannot
 * deadlock a controller that is busy sending. A job has at most two steps unsent, which is less still. */
#define STEP_SIZE ((size_t)256 << 10)
#define NOTICE_BACKLOG ((size_t)1 << 20)
#define REQUEST_BACKLOG ((size_t)4 << 20)

/* A peer that falls this far behind is dropped: the first if it has stopped reading, and the second, which is
 * room for a flow-removed for every flow that a switch can have, in any case. */
#define MAX_STALLED_OUTPUT ((size_t)256 << 20)
#define MAX_OUTPUT ((size_t)2 << 30)
#define STALL_NS (5 * NS_PER_SECOND)

#define READ_AHEAD ((size_t)256 << 10) /* of requests that wait, to find echoes and the answers to probes */
#define ECHO_PATIENCE_MS 10
#define NEWS_PER_PROBE ((size_t)16 << 10)
#define NEWS_PER_RARE_PROBE ((size_t)256 << 10) /* in a backlog so long that the answers would not fit */

_Static_assert((MAX_STALLED_OUTPUT / NEWS_PER_PROBE + MAX_OUTPUT / NEWS_PER_RARE_PROBE) * OFP_HEADER_SIZE <
                   READ_AHEAD,
               "a peer must be able to answer every probe while its requests wait");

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
    struct event *impatience; /* runs while requests wait */
    struct task task;
    struct channel_settings settings;
    uint8_t version; /* until the hellos, the highest that is offered */
    bool has_probed;
    bool has_hung_up;         /* what it sent before is still served */
    bool has_put_off_end;     /* until its task has finished */
    bool is_serving;          /* a request, in a task that may be suspended */
    uint64_t n_queued;        /* bytes, ever */
    uint64_t n_sent_at_check; /* how many of them had left when the silent peer was last checked on */
    uint64_t written_ns;
    size_t unprobed_news;  /* bytes */
    struct writer request; /* the latest, copied since the input moves */
    struct echo_scan echoes;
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

static bool is_too_far_behind(const struct channel *channel, size_t more)
{
    size_t unsent = unsent_size(channel);

    return unsent > MAX_OUTPUT ||
           (unsent > MAX_STALLED_OUTPUT && clock_now_ns() - channel->written_ns > STALL_NS) ||
           (unsent > 2 * REQUEST_BACKLOG && !memory_budget_admits(2 * more));
}

void channel_send(struct channel *channel, uint8_t *message, size_t size)
{
    if (channel->state == CHANNEL_ENDING)
        return;
    store_be16(message + 2, size);
    channel->n_queued += size;
    if (is_too_far_behind(channel, size) || bufferevent_write(channel->stream, message, size) != 0)
        end(channel, "the peer does not read its messages", false);
}

static void send_written(struct channel *channel)
{
    channel_send(channel, channel->writer.bytes, channel->writer.size);
}

static void send_probe(struct channel *channel)
{
    write_header(&channel->writer, channel->version, OFPT_ECHO_REQUEST, 0);
    send_written(channel);
}

/* The peer's kernel can hold megabytes of news, so only an answer from within them shows its progress. */
void channel_send_news(struct channel *channel, uint8_t *message, size_t size)
{
    size_t spacing = unsent_size(channel) < MAX_STALLED_OUTPUT ? NEWS_PER_PROBE : NEWS_PER_RARE_PROBE;

    channel_send(channel, message, size);
    channel->unprobed_news += size;
    if (channel->settings.probe_interval_ms && channel->unprobed_news >= spacing) {
        channel->unprobed_news = 0;
        send_probe(channel);
    }
}

static void send_error(struct channel *channel, uint8_t version, uint32_t xid, enum openflow_error of_error,
                       const void *data, size_t size)
{
    struct writer *writer = &channel->writer;

    LOG_WARNING("%s: refused the request with xid %#x: %s", channel->name, xid,
                openflow_error_name(of_error));
    openflow_error_write(writer, version, xid, of_error, wire_is_extension(data, size));
    write_bytes(writer, data, MIN(size, OFP_MAX_MESSAGE_SIZE - writer->size));
    send_written(channel);
}

void channel_refuse(struct channel *channel, const uint8_t *request, enum openflow_error of_error)
{
    send_error(channel, channel->version, load_be32(request + 4), of_error, request, load_be16(request + 2));
}

static void greet(struct channel *channel, uint8_t version, uint8_t type, uint32_t xid, struct reader body)
{
    unsigned versions = type == OFPT_HELLO ? hello_read(channel->settings.versions, version, body) : 0;
    struct error cause = {"the peer did not start with a hello"};

    if (versions) {
        channel->version = hello_highest_version(versions);
        channel->state = CHANNEL_READY;
        channel->events->on_ready(channel->context);
        return;
    }
    if (type == OFPT_HELLO)
        hello_describe_mismatch(channel->settings.versions, &cause);
    /* In a version that the peer can read. */
    send_error(channel, MIN(MAX(version, OFP_VERSION_1_0), channel->version), xid, REFUSED_HELLO_INCOMPATIBLE,
               cause.text, strlen(cause.text));
    end(channel, cause.text, true);
}

static enum openflow_error serve(struct channel *channel, const uint8_t *message, struct reader body)
{
    switch (message[1]) {
    case OFPT_ECHO_REQUEST:
        if (echo_scan_was_answered(&channel->echoes))
            return ACCEPTED;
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
    enum openflow_error of_error;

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
        of_error = version == channel->version ? serve(channel, message, body) : REFUSED_REQUEST_BAD_VERSION;
        if (of_error)
            channel_refuse(channel, message, of_error);
    }
}

/* False if no whole message has arrived. One that claims to be shorter than its header counts as whole. */
static bool peek_next(const struct channel *channel, uint8_t header[OFP_HEADER_SIZE])
{
    struct evbuffer *input = bufferevent_get_input(channel->stream);

    return evbuffer_copyout(input, header, OFP_HEADER_SIZE) == OFP_HEADER_SIZE &&
           load_be16(header + 2) <= evbuffer_get_length(input);
}

static void take_next(struct channel *channel, const uint8_t *header)
{
    struct evbuffer *input = bufferevent_get_input(channel->stream);
    size_t size = load_be16(header + 2);

    if (size < OFP_HEADER_SIZE) {
        /* There is no telling where the next message starts. */
        send_error(channel, channel->version, load_be32(header + 4), REFUSED_REQUEST_BAD_LENGTH, header,
                   OFP_HEADER_SIZE);
        end(channel, "the peer sent a message shorter than its header", true);
        return;
    }
    channel->request.size = 0;
    write_bytes(&channel->request, memory_checked(evbuffer_pullup(input, (ev_ssize_t)size)), size);
    evbuffer_drain(input, size);
    echo_scan_note_taken(&channel->echoes, size);
    channel->is_serving = true;
    take_message(channel, channel->request.bytes, size);
    channel->is_serving = false;
}

static bool can_serve_next(const struct channel *channel, uint8_t header[OFP_HEADER_SIZE])
{
    return channel->state != CHANNEL_ENDING && !channel->is_serving && !requests_must_wait(channel) &&
           peek_next(channel, header);
}

static bool needs_no_task(const struct channel *channel, const uint8_t *header)
{
    return channel->state == CHANNEL_GREETING || header[1] <= OFPT_ECHO_REPLY ||
           (channel->events->needs_no_task && channel->events->needs_no_task(channel->context, header));
}

/* For one slice at most. True if it has served any. */
static bool serve_requests(struct channel *channel, bool is_in_task)
{
    uint64_t end_ns = clock_now_ns() + TASK_SLICE_NS;
    uint8_t header[OFP_HEADER_SIZE];
    bool has_served = false;

    while (can_serve_next(channel, header) && (is_in_task || needs_no_task(channel, header))) {
        take_next(channel, header);
        has_served = true;
        if (clock_now_ns() > end_ns)
            break;
    }
    return has_served;
}

static void drop_job(struct channel *channel)
{
    if (channel->job)
        channel->job->destroy(channel->job);
    channel->job = NULL;
}

/* Decides what to wait for. */
static void arrange(struct channel *channel)
{
    struct evbuffer *input = bufferevent_get_input(channel->stream);
    uint8_t header[OFP_HEADER_SIZE];
    bool has_request = peek_next(channel, header);

    if (channel->state == CHANNEL_ENDING)
        return;
    if (channel->has_hung_up && !has_request && !channel_is_busy(channel)) {
        end(channel, "the peer closed the connection", true);
        return;
    }
    if (channel->has_hung_up || evbuffer_get_length(input) >= READ_AHEAD)
        bufferevent_disable(channel->stream, EV_READ);
    else if (!(bufferevent_get_enabled(channel->stream) & EV_READ))
        bufferevent_enable(channel->stream, EV_READ);
    if (has_request)
        timer_start_if_idle(channel->impatience, ECHO_PATIENCE_MS);
    else
        evtimer_del(channel->impatience);
    if (!channel->task.is_queued && !channel->is_serving &&
        (job_may_step(channel) || can_serve_next(channel, header)))
        timer_start_if_idle(channel->resume, 0);
}

/* A job takes one step for each turn, so that other channels get theirs. */
static void take_turn(struct task *task)
{
    struct channel *channel = CONTAINER_OF(task, struct channel, task);

    if (channel->state != CHANNEL_ENDING && job_may_step(channel)) {
        channel->step_start = channel->n_queued;
        channel->is_serving = true;
        if (channel->job->step(channel->job))
            drop_job(channel);
        channel->is_serving = false;
    }
    if (serve_requests(channel, true))
        channel->events->on_pause(channel->context);
    if (channel->has_put_off_end)
        timer_restart(channel->timer, 0);
    arrange(channel);
}

static void proceed(struct channel *channel)
{
    uint8_t header[OFP_HEADER_SIZE];

    serve_requests(channel, false);
    if (channel->state != CHANNEL_ENDING && !channel->is_serving &&
        (job_may_step(channel) || (can_serve_next(channel, header) && !needs_no_task(channel, header))))
        task_submit(&channel->task);
    arrange(channel);
}

static void on_impatience(int fd, short events, void *context)
{
    struct channel *channel = context;

    /* What follows a barrier waits for its reply. */
    if (channel->state != CHANNEL_READY || unsent_size(channel) >= REQUEST_BACKLOG ||
        (channel_is_busy(channel) && echo_scan_is_barrier(channel->request.bytes)))
        return;
    while (echo_scan_next(&channel->echoes, bufferevent_get_input(channel->stream), channel->version,
                          &channel->writer))
        send_written(channel);
}

static void on_readable(struct bufferevent *stream, void *context)
{
    note_sign_of_life(context);
    proceed(context);
}

static void on_resume(int fd, short events, void *context)
{
    proceed(context);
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
    if (channel->job)
        note_sign_of_life(channel); /* a peer that reads a long reply need not send anything */
    proceed(channel);
}

static void on_output_change(struct evbuffer *output, const struct evbuffer_cb_info *change, void *context)
{
    if (change->n_deleted > 0 || change->orig_size == 0)
        ((struct channel *)context)->written_ns = clock_now_ns();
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
    uint8_t header[OFP_HEADER_SIZE];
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
    } else if (events & BEV_EVENT_READING && channel->state != CHANNEL_ENDING &&
               (events & BEV_EVENT_EOF || (channel->state == CHANNEL_READY && peek_next(channel, header)))) {
        channel->has_hung_up = true;
        arrange(channel);
    } else if (events & BEV_EVENT_EOF) {
        end(channel, "the peer closed the connection", false);
    } else {
        end(channel, cause, false);
    }
}

/* A peer that is working through a backlog is alive, and so may be one that is not being listened to. */
static bool silence_is_excused(const struct channel *channel)
{
    if (unsent_size(channel) > 0)
        return channel_count_sent(channel) > channel->n_sent_at_check;
    return !(bufferevent_get_enabled(channel->stream) & EV_READ);
}

static void on_timer(int fd, short events, void *context)
{
    struct channel *channel = context;

    if (channel->state == CHANNEL_ENDING && task_is_unfinished(&channel->task)) {
        channel->has_put_off_end = true;
    } else if (channel->state == CHANNEL_ENDING) {
        channel->events->on_end(channel->context, channel->end_cause);
    } else if (channel->has_probed && silence_is_excused(channel)) {
        channel->n_sent_at_check = channel_count_sent(channel);
        timer_restart(channel->timer, channel->settings.probe_interval_ms);
    } else if (channel->has_probed) {
        end(channel, "the peer does not answer", false);
    } else {
        channel->has_probed = true;
        timer_restart(channel->timer, channel->settings.probe_interval_ms);
        channel->n_sent_at_check = channel_count_sent(channel);
        if (channel->state == CHANNEL_READY)
            send_probe(channel);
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
                                .impatience = memory_checked(evtimer_new(loop, on_impatience, channel)),
                                .task.run = take_turn,
                                .settings = settings,
                                .version = hello_highest_version(settings.versions)};
    bufferevent_setcb(stream, on_readable, on_written, on_stream_event, channel);
    if (!evbuffer_add_cb(bufferevent_get_output(stream), on_output_change, channel))
        memory_run_out();
    bufferevent_setwatermark(stream, EV_WRITE, REQUEST_BACKLOG, 0);
    bufferevent_set_max_single_write(stream, NOTICE_BACKLOG);
    bufferevent_enable(stream, EV_READ);
    send_at_once(channel);
    note_sign_of_life(channel);
    hello_write(&channel->writer, settings.versions);
    send_written(channel);
    return channel;
}

void channel_stop(struct channel *channel)
{
    task_cancel(&channel->task);
}

void channel_destroy(struct channel *channel)
{
    channel_stop(channel);
    drop_job(channel);
    evbuffer_remove_cb(bufferevent_get_output(channel->stream), on_output_change, channel);
    bufferevent_free(channel->stream);
    event_free(channel->timer);
    event_free(channel->resume);
    event_free(channel->impatience);
    free(channel->request.bytes);
    free(channel->writer.bytes);
    free(channel->name);
    free(channel->end_cause);
    free(channel);
}

bool channel_is_busy(const struct channel *channel)
{
    return channel->job || channel->is_serving;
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
