#include "daemon/capture_command.h"

#include "base/rcu.h"
#include "lib/memory.h"
#include "pipeline/capture.h"

#define FRAMES_PER_TURN 256
#define MAX_WAITING_SIZE ((size_t)16 << 20)
#define ITEM_OVERHEAD 1024

struct waiting_item {
    STAILQ_ENTRY(waiting_item) siblings;
    json_t *item;
    size_t cost;
};

struct capture_stream {
    struct control_stream stream;
    LIST_ENTRY(capture_stream) siblings;
    struct command_context *context;
    STAILQ_HEAD(, waiting_item) waiting;
    size_t waiting_size;
    uint64_t n_lost; /* by this client, less what the switch had lost before it came */
    bool wants[PORT_NUMBERS];
};

static void enqueue(struct capture_stream *capture, json_t *item, size_t cost)
{
    struct waiting_item *waiting = memory_zeroed(sizeof *waiting);

    *waiting = (struct waiting_item){.item = item, .cost = cost};
    STAILQ_INSERT_TAIL(&capture->waiting, waiting, siblings);
    capture->waiting_size += cost;
}

static json_t *next_item(struct control_stream *stream, bool *is_finished)
{
    struct capture_stream *capture = (struct capture_stream *)stream;
    struct waiting_item *waiting = STAILQ_FIRST(&capture->waiting);
    json_t *item;

    if (!waiting)
        return NULL;
    STAILQ_REMOVE_HEAD(&capture->waiting, siblings);
    capture->waiting_size -= waiting->cost;
    item = waiting->item;
    free(waiting);
    return item;
}

static void offer(struct capture_stream *capture, const struct captured_frame *frame)
{
    uint64_t n_lost = capture->n_lost + capture->context->datapath->fabric.n_uncaptured;

    if (capture->waiting_size > MAX_WAITING_SIZE) {
        capture->n_lost++;
        return;
    }
    enqueue(capture,
            json_pack("{si ss sI sI sI so}", "port", frame->port, "direction",
                      frame->is_outgoing ? "out" : "in", "seconds", (json_int_t)frame->time.tv_sec,
                      "nanoseconds", (json_int_t)frame->time.tv_nsec, "lost", n_lost, "frame",
                      control_socket_hex(frame->frame, frame->size)),
            ITEM_OVERHEAD + 2 * (size_t)frame->size);
    event_active(capture->stream.wake, EV_TIMEOUT, 0);
}

static void on_frames(int fd, short events, void *argument)
{
    struct command_context *context = argument;
    struct captured_frame *frame;

    for (unsigned i = 0; i < FRAMES_PER_TURN && (frame = handoff_take(context->datapath->fabric.captures));
         i++) {
        struct capture_stream *capture;

        LIST_FOREACH (capture, &context->captures, siblings) {
            if (capture->wants[frame->port])
                offer(capture, frame);
        }
        free(frame);
    }
}

static void mark_ports(const struct command_context *context)
{
    const struct port_list *ports = datapath_ports(context->datapath);

    for (unsigned i = 0; i < ports->count; i++) {
        const struct capture_stream *capture;
        bool is_wanted = false;

        LIST_FOREACH (capture, &context->captures, siblings)
            is_wanted |= capture->wants[ports->ports[i]->number];
        PUBLISH(&ports->ports[i]->is_captured, is_wanted);
    }
    offload_refresh(context->datapath->offload);
    rcu_synchronize();
}

static void destroy(struct control_stream *stream)
{
    struct capture_stream *capture = (struct capture_stream *)stream;
    struct command_context *context = capture->context;

    for (json_t *item; (item = next_item(stream, NULL));)
        json_decref(item);
    LIST_REMOVE(capture, siblings);
    free(capture);
    mark_ports(context);
    if (!LIST_EMPTY(&context->captures))
        return;
    for (void *frame; (frame = handoff_take(context->datapath->fabric.captures));)
        free(frame);
    event_free(context->captured_frames);
    context->captured_frames = NULL;
}

json_t *capture_command_run(void *argument, struct control_call *call)
{
    struct command_context *context = argument;
    const struct port_list *ports = datapath_ports(context->datapath);
    struct capture_stream *capture = memory_zeroed(sizeof *capture);
    size_t n_named = control_call_count_arguments(call);
    json_t *numbers;

    for (size_t i = 0; i < n_named; i++) {
        const struct switch_port *port = command_context_find_port(context, call, i);

        if (!port) {
            free(capture);
            return NULL;
        }
        capture->wants[port->port.number] = true;
    }
    numbers = json_array();
    for (unsigned i = 0; i < ports->count; i++) {
        capture->wants[ports->ports[i]->number] |= n_named == 0;
        if (capture->wants[ports->ports[i]->number])
            json_array_append_new(numbers, json_integer(ports->ports[i]->number));
    }
    capture->stream = (struct control_stream){next_item, destroy};
    capture->context = context;
    capture->n_lost = -context->datapath->fabric.n_uncaptured;
    STAILQ_INIT(&capture->waiting);
    enqueue(capture, json_pack("{so}", "ports", numbers), 0);
    if (!context->captured_frames) {
        context->captured_frames =
            memory_checked(event_new(context->loop, handoff_descriptor(context->datapath->fabric.captures),
                                     EV_READ | EV_PERSIST, on_frames, context));
        event_add(context->captured_frames, NULL);
    }
    LIST_INSERT_HEAD(&context->captures, capture, siblings);
    mark_ports(context);
    call->stream = &capture->stream;
    return json_object();
}
