/* HDDP's frames arrive at a device, and at a root through the OpenFlow connections of its switches, whose
 * other messages it reads too. */
#include <knit/openflow.h>

#include "host.h"
#include "lib/channel/wire.h"
#include "lib/clock.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "root/surveyor.h"
#include "wrap.h"

#define N_PORTS 3 /* of the device; the last is a radio */
#define DEVICE_MAC UINT64_C(0x020000000100)
#define ASKER UINT64_C(0x02000000aa00)
#define ROOT_ID 9
#define OXM_IN_PORT 0x80000004
#define MAX_RUNS_IN_PAUSE 16

enum kind {
    FRAME, /* on the device's port that the argument chooses, like the next */
    FLAP,
    RESTART,   /* the device, with Hellos if the argument is odd */
    MESSAGE,   /* from the switch that the argument chooses, like the next three */
    PACKET_IN, /* a frame on that switch's port 1 */
    BYTES,     /* as they are, and without a hello if the connection is new */
    HANG_UP,
    PAUSE,
    REKEY, /* gives the device and the root a key, or takes it away */
    KINDS,
};

static const uint8_t versions[] = {OFP_VERSION_1_0, OFP_VERSION_1_3, OFP_VERSION_1_4};

static struct node device;
static struct node_port ports[N_PORTS];
static struct hddp_keys keys;

/* The root is started only for an input that talks to it. */
static struct event_base *loop;
static struct event_publisher *publisher;
static struct control_stream *events;
static struct surveyor *surveyor;
static struct client switches[ARRAY_SIZE(versions)];

WRAP(uint64_t, mac_random, void)
{
    return ASKER;
}

static void check_sent(struct node_port *port, const uint8_t *bytes, size_t size)
{
    struct hddp_frame frame;

    REQUIRE(size <= ETH_FRAME_LEN && hddp_frame_decode(bytes, size, &frame));
    REQUIRE(!frame.has_trailer || hddp_keys_accept(&keys, &frame, bytes));
}

static void rekey(void)
{
    if (keys.count > 0)
        hddp_keys_clear(&keys);
    else
        keys = (struct hddp_keys){1, {etdp_key_create("key", 3)}};
    device.hddp.settings.keys = keys;
}

/* A digest of zeros stands for the true one. */
static const uint8_t *sign(const struct step *step, uint8_t copy[ETH_FRAME_LEN])
{
    static const uint8_t zeros[HDDP_DIGEST_SIZE];
    struct hddp_frame frame;

    if (keys.count == 0 || !hddp_frame_decode(step->bytes, step->size, &frame) || !frame.is_signed ||
        memcmp(step->bytes + frame.digest_offset, zeros, sizeof zeros) != 0)
        return step->bytes;
    memcpy(copy, step->bytes, step->size);
    etdp_key_sign(keys.items[0], copy, frame.digest_offset, copy + frame.digest_offset);
    return copy;
}

static void start_device(bool sends_hellos)
{
    static const struct node_host host = {check_sent};
    struct node_settings settings = {
        .hddp = {DEVICE_MAC, HDDP_TYPE_BRIDGE, "device", sends_hellos * 500, HDDP_DEFAULT_TIMEOUT_MS},
        .runs_hddp = true};

    settings.hddp.keys = keys;
    node_init(&device, &settings, &host);
    for (unsigned n = 1; n <= N_PORTS; n++) {
        struct node_port_settings port = {n, DEVICE_MAC + n, .is_wireless = n == N_PORTS};

        node_add_port(&device, &ports[n - 1], &port, clock_now_ns());
        node_set_up(&ports[n - 1], true, clock_now_ns());
    }
}

static void run_device(void)
{
    REQUIRE(node_run(&device, clock_now_ns()) > clock_now_ns());
}

static void read_events(int fd, short flags, void *context)
{
    bool is_finished = false;

    for (json_t *event; (event = events->next(events, &is_finished)); json_decref(event))
        REQUIRE(json_is_string(json_object_get(event, "event")));
}

static void start_root(void)
{
    static const struct surveyor_settings settings = {.n_targets = 1, .period_ms = 1000, .keys = &keys};
    struct error error;

    publisher = event_publisher_create(loop, &error);
    surveyor = surveyor_create(loop, &settings, ROOT_ID, publisher, &error);
    events = event_publisher_subscribe(publisher);
    events->wake = evtimer_new(loop, read_events, NULL);
}

static void stop_root(void)
{
    json_t *status = json_pack("{so}", "topology", event_publisher_topology(publisher));
    char *text;

    surveyor_describe(surveyor, status);
    text = json_dumps(status, JSON_COMPACT);
    REQUIRE(text && json_object_size(status) == 3);
    free(text);
    json_decref(status);
    for (unsigned i = 0; i < ARRAY_SIZE(switches); i++)
        client_close(&switches[i]);
    event_free(events->wake);
    events->destroy(events);
    surveyor_destroy(surveyor);
    event_publisher_destroy(publisher);
    surveyor = NULL;
}

static void send_packet_in(struct client *from, uint8_t version, const struct step *step)
{
    struct writer writer = {0};
    uint8_t copy[ETH_FRAME_LEN];
    size_t start;

    write_header(&writer, version, OFPT_PACKET_IN, 0);
    write_u32(&writer, OFP_NO_BUFFER);
    write_u16(&writer, step->size);
    if (version == OFP_VERSION_1_0) {
        write_u16(&writer, 1);
    } else {
        write_zeros(&writer, 10);
        start = write_tlv_start(&writer, OFPMT_OXM);
        write_u32(&writer, OXM_IN_PORT);
        write_u32(&writer, 1);
        write_tlv_end(&writer, start);
    }
    write_zeros(&writer, 2);
    write_bytes(&writer, sign(step, copy), MIN(step->size, OFP_MAX_MESSAGE_SIZE - writer.size));
    client_send_message(from, version, writer.bytes, writer.size);
    free(writer.bytes);
}

static void talk(const struct step *step, enum kind kind)
{
    uint8_t version = versions[step->argument % ARRAY_SIZE(versions)];
    struct client *from = &switches[step->argument % ARRAY_SIZE(versions)];

    if (!surveyor)
        start_root();
    client_ensure_open(from, 0, kind == BYTES ? 0 : version);
    if (kind == BYTES)
        client_send(from, step->bytes, step->size);
    else if (kind == PACKET_IN)
        send_packet_in(from, version, step);
    else
        client_send_message(from, version, step->bytes, step->size);
    client_check_messages(from);
}

static void wait_for(unsigned ms)
{
    uint64_t end = clock_now_ns() + ms * NS_PER_MS;

    for (unsigned i = 0; i < MAX_RUNS_IN_PAUSE && device.deadline < end; i++) {
        host_wait(howmany(device.deadline - clock_now_ns(), NS_PER_MS));
        run_device();
    }
    host_wait((end - clock_now_ns()) / NS_PER_MS);
}

static void carry_out(const struct step *step)
{
    struct node_port *port = &ports[step->argument % N_PORTS];
    uint8_t copy[ETH_FRAME_LEN];

    switch (step->kind % KINDS) {
    case FRAME:
        node_receive(port, sign(step, copy), step->size, clock_now_ns());
        break;
    case FLAP:
        node_set_up(port, !port->is_up, clock_now_ns());
        break;
    case RESTART:
        node_release(&device);
        start_device(step->argument & 1);
        break;
    case REKEY:
        rekey();
        break;
    case HANG_UP:
        client_close(&switches[step->argument % ARRAY_SIZE(switches)]);
        break;
    case PAUSE:
        wait_for(step->argument * step->argument / 4);
        break;
    default:
        talk(step, step->kind % KINDS);
    }
    run_device();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    loop = host_start();
    start_device(false);
    run_device();
    script_run((struct reader){data, size}, carry_out);
    if (surveyor)
        stop_root();
    node_release(&device);
    hddp_keys_clear(&keys);
    host_stop();
    return 0;
}
