/* Controllers talk to the switch while frames arrive, ports flap and time passes. Built once for each
 * VERSION, which the first two controllers speak. The others speak the other versions, and so read what those
 * have installed in other terms. */
#include "lib/memory.h"
#include "openflow/server/request.h"
#include "round_trip.h"
#include "switch.h"
#include "wrap.h"

#define ECHOES_FOR_BACKLOG 24

enum kind {
    MESSAGE, /* from the controller that the argument chooses, like the next two */
    BYTES,   /* as they are, and without a hello if the connection is new */
    HANG_UP,
    FRAME,
    FLAP,
    PAUSE,
    LINE,    /* a flow, group or meter as text */
    LAG,     /* a controller stops reading and falls far behind, or catches up */
    RESTART, /* from a new state file if the argument is odd */
    KINDS,
};

static const uint8_t versions[] = {VERSION, VERSION,
                                   VERSION == OFP_VERSION_1_0 ? OFP_VERSION_1_3 : OFP_VERSION_1_0,
                                   VERSION == OFP_VERSION_1_4 ? OFP_VERSION_1_3 : OFP_VERSION_1_4,
                                   VERSION == OFP_VERSION_1_5 ? OFP_VERSION_1_3 : OFP_VERSION_1_5};

static struct client controllers[ARRAY_SIZE(versions)];

static bool may_commit(const uint8_t *message)
{
    return message[1] == OFPT_BUNDLE_CONTROL || message[1] == OFPT_EXPERIMENTER;
}

/* libevent's buffers would hide a read past the message. A bundle that fails must change nothing. */
WRAP(enum openflow_error, request_serve, struct connection *connection, const uint8_t *message,
     const struct request_type *type, enum request_phase phase)
{
    size_t size = load_be16(message + 2);
    uint8_t *copy = memcpy(memory_zeroed(size), message, size);
    char *before = may_commit(message) ? round_trip_dump() : NULL;
    enum openflow_error of_error = REAL(request_serve)(connection, copy, type, phase);
    char *after = before && of_error ? round_trip_dump() : NULL;

    if (after && strcmp(before, after) != 0)
        script_fail("a refused request has changed this:\n%sto this:\n%s", before, after);
    free(before);
    free(after);
    free(copy);
    return of_error;
}

static void talk(const struct step *step, bool is_raw)
{
    uint8_t version = versions[step->argument % ARRAY_SIZE(versions)];
    struct client *controller = &controllers[step->argument % ARRAY_SIZE(versions)];

    client_ensure_open(controller, SWITCH_OPENFLOW_LISTENER, is_raw ? 0 : version);
    if (is_raw)
        client_send(controller, step->bytes, step->size);
    else
        client_send_message(controller, version, step->bytes, step->size);
    client_check_messages(controller);
}

static void lag(const struct step *step)
{
    static const uint8_t echo[OFP_MAX_MESSAGE_SIZE] = {0, OFPT_ECHO_REQUEST};
    unsigned index = step->argument % ARRAY_SIZE(versions);
    struct client *controller = &controllers[index];

    if (!controller->received)
        return;
    controller->is_deaf = !controller->is_deaf;
    for (unsigned i = 0; controller->is_deaf && i < ECHOES_FOR_BACKLOG; i++)
        client_send_message(controller, versions[index], echo, sizeof echo);
    client_receive(controller);
    client_check_messages(controller);
}

static void hang_up_all(void)
{
    for (struct client *each = controllers; each < controllers + ARRAY_SIZE(controllers); each++) {
        if (each->received) {
            client_receive(each);
            client_check_messages(each);
        }
        client_close(each);
    }
}

static void carry_out(const struct step *step)
{
    switch (step->kind % KINDS) {
    case MESSAGE:
    case BYTES:
        talk(step, step->kind % KINDS == BYTES);
        break;
    case HANG_UP:
        client_close(&controllers[step->argument % ARRAY_SIZE(controllers)]);
        break;
    case FRAME:
        switch_receive(step);
        break;
    case FLAP:
        switch_flap(step);
        break;
    case PAUSE:
        switch_wait(step);
        break;
    case LINE:
        switch_add(step);
        break;
    case LAG:
        lag(step);
        break;
    case RESTART:
        hang_up_all();
        round_trip_restart(step->argument & 1);
        break;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;

    switch_start((const char *[]){"--hold-repeats=50", "--max-flows=48", NULL});
    REQUIRE(switch_keep_state(&error));
    script_run((struct reader){data, size}, carry_out);
    hang_up_all();
    round_trip_check_wire();
    round_trip_check_text();
    switch_stop();
    return 0;
}
