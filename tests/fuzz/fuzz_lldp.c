/* LLDP's frames and the entries of a neighbour table arrive at a node, which an HDDP asker questions. */
#include <stdlib.h>

#include "node/attached.h"
#include "node/node.h"
#include "script.h"

#define N_PORTS 2
#define OWN_MAC UINT64_C(0x020000000100)
#define MAX_SIGHTINGS 64
#define CHASSIS_END_OFFSET (ETH_HLEN + 7) /* of the last two bytes of a chassis ID that is a MAC address */

enum kind {
    FRAME, /* on the port that the argument chooses, like the next three */
    CROWD, /* the same frame from more chassis than a port keeps */
    FLAP,
    ASK,
    SENSORS, /* each a MAC address, a port, and an address with its size */
    PAUSE,
    KINDS,
};

static struct node node;
static struct node_port ports[N_PORTS];
static uint64_t now;

static void check_sent(struct node_port *port, const uint8_t *bytes, size_t size)
{
    struct hddp_frame hddp;
    struct lldp_frame lldp;

    REQUIRE(hddp_frame_decode(bytes, size, &hddp) || lldp_frame_decode(bytes, size, &lldp));
}

static void check_round_trip(const uint8_t *bytes, size_t size)
{
    uint8_t copies[2][ETH_FRAME_LEN];
    struct lldp_frame frame;

    if (!lldp_frame_decode(bytes, size, &frame) || frame.is_probe)
        return;
    size = lldp_frame_encode(&frame, copies[0]);
    REQUIRE(lldp_frame_decode(copies[0], size, &frame));
    REQUIRE(lldp_frame_encode(&frame, copies[1]) == size && memcmp(copies[0], copies[1], size) == 0);
}

static void receive_crowd(struct node_port *port, const struct step *step)
{
    uint8_t frame[ETH_ZLEN] = {0};

    append_bytes(frame, step->bytes, MIN(step->size, sizeof frame));
    for (unsigned i = 0; i <= LLDP_MAX_NEIGHBOURS; i++) {
        store_be16(frame + CHASSIS_END_OFFSET, i);
        node_receive(port, frame, sizeof frame, now);
    }
}

static void ask(struct node_port *port)
{
    struct hddp_frame request = {HDDP_BROADCAST,
                                 OWN_MAC - 1,
                                 HDDP_REQUEST,
                                 .count = 1,
                                 .devices = {{HDDP_TYPE_SDN, 1}},
                                 .has_trailer = true,
                                 .trailer = {0, 1, now / NS_PER_MS, HDDP_DEFAULT_PERIOD_MS, 1}};
    uint8_t bytes[ETH_FRAME_LEN];

    node_receive(port, bytes, hddp_frame_encode(&request, bytes), now);
}

static void set_sensors(struct reader entries)
{
    struct attached_sighting sightings[MAX_SIGHTINGS];
    size_t n = 0;

    for (; n < MAX_SIGHTINGS && entries.left > 0; n++) {
        struct attached_sighting *sighting = &sightings[n];
        unsigned number;

        *sighting = (struct attached_sighting){read_be(&entries, ETH_ALEN), now};
        number = read_u8(&entries) % (N_PORTS + 1);
        sighting->port = number && ports[number - 1].is_up ? number : 0;
        sighting->address.size = read_u8(&entries) % (sizeof sighting->address.bytes + 1);
        for (unsigned i = 0; i < sighting->address.size; i++)
            sighting->address.bytes[i] = read_u8(&entries);
    }
    qsort(sightings, n, sizeof *sightings, attached_compare_sightings);
    attached_set_sensors(&node, sightings, n);
}

static void run(void)
{
    const struct attached_device *device;
    unsigned n_by_lldp[N_PORTS] = {0};
    unsigned count = 0;

    REQUIRE(node_run(&node, now) > now);
    TAILQ_FOREACH (device, &node.attached, siblings) {
        REQUIRE(ports[device->port - 1].is_up);
        if (device->source == ATTACHED_BY_LLDP)
            REQUIRE(device->expires_at >= node.deadline &&
                    ++n_by_lldp[device->port - 1] <= LLDP_MAX_NEIGHBOURS);
        count++;
    }
    REQUIRE(count == node.attached_table.count && count <= ATTACHED_MAX_DEVICES);
}

static void carry_out(const struct step *step)
{
    struct node_port *port = &ports[step->argument % N_PORTS];

    switch (step->kind % KINDS) {
    case FRAME:
        check_round_trip(step->bytes, step->size);
        node_receive(port, step->bytes, step->size, now);
        break;
    case CROWD:
        receive_crowd(port, step);
        break;
    case FLAP:
        node_set_up(port, !port->is_up, now);
        break;
    case ASK:
        ask(port);
        break;
    case SENSORS:
        set_sensors((struct reader){step->bytes, step->size});
        break;
    case PAUSE:
        now += step->argument * step->argument * 2 * NS_PER_MS;
        break;
    }
    run();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct node_host host = {.send = check_sent};
    static const struct node_settings settings = {
        .etdp = {.id = OWN_MAC, .kind = ETDP_KIND_AGENT},
        .hddp = {OWN_MAC, HDDP_TYPE_GATEWAY, "gateway", 0, HDDP_DEFAULT_TIMEOUT_MS},
        .runs_hddp = true,
        .runs_lldp = true};

    now = NS_PER_SECOND;
    node_init(&node, &settings, &host);
    for (unsigned n = 1; n <= N_PORTS; n++) {
        node_add_port(&node, &ports[n - 1], &(struct node_port_settings){n, OWN_MAC + n, .name = "eth"}, now);
        node_set_up(&ports[n - 1], true, now);
    }
    run();
    script_run((struct reader){data, size}, carry_out);
    node_release(&node);
    return 0;
}
