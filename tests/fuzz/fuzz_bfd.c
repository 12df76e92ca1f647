/* BFD and its ARP arrive at a node with a port of each sort: one that demands a session between given
 * addresses, one that demands any, and one that takes what it is offered. */
#include "lib/clock.h"
#include "node/node.h"
#include "script.h"

#define N_PORTS 3
#define OWN_MAC UINT64_C(0x020000000001)
#define OWN_IP 0x0a000001
#define PEER_IP 0x0a000002
#define CONTROL_OFFSET (ETH_HLEN + IPV4_MIN_SIZE + UDP_SIZE)
#define YOUR_DISCRIMINATOR_OFFSET 8
#define MAX_RUNS_IN_PAUSE 64

enum kind {
    FRAME,   /* on the port that the argument chooses, like the next two */
    CONTROL, /* a control packet in sound headers; a Your Discriminator of 1 stands for the true one */
    FLAP,
    PAUSE,
    STALL, /* time passes while the node does not run */
    KINDS,
};

static struct node node;
static struct node_port ports[N_PORTS];
static uint64_t now;
static uint64_t overloaded_at;

static void check_sent(struct node_port *port, const uint8_t *frame, size_t size)
{
    struct bfd_packet packet;
    struct bfd_path path;
    bool is_reply;

    if (load_be16(frame + ETH_TYPE_OFFSET) == ETH_P_ARP)
        REQUIRE(bfd_packet_decode_arp(frame, size, &path, &is_reply));
    else if (load_be16(frame + ETH_TYPE_OFFSET) == ETH_P_IP)
        REQUIRE(bfd_packet_decode(frame, size, &packet, &path));
}

static uint64_t last_overload(struct node_port *port)
{
    return overloaded_at;
}

static void check_round_trip(const uint8_t *frame, size_t size)
{
    uint8_t copies[2][BFD_FRAME_SIZE];
    struct bfd_packet packet;
    struct bfd_path path;

    if (!bfd_packet_decode(frame, size, &packet, &path))
        return;
    bfd_packet_encode(&packet, &path, copies[0]);
    REQUIRE(bfd_packet_decode(copies[0], BFD_FRAME_SIZE, &packet, &(struct bfd_path){0}));
    bfd_packet_encode(&packet, &path, copies[1]);
    REQUIRE(memcmp(copies[0], copies[1], BFD_FRAME_SIZE) == 0);
}

static void receive(struct node_port *port, const uint8_t *frame, size_t size)
{
    if (claim_classify(&port->claim, frame, size) == CLAIM_BFD)
        check_round_trip(frame, size);
    node_receive(port, frame, size, now);
}

static void receive_control(struct node_port *port, const struct step *step)
{
    static const struct bfd_path from_peer = {OWN_MAC + 1, BFD_DEFAULT_MAC, PEER_IP, OWN_IP,
                                              BFD_FIRST_SOURCE_PORT};
    uint8_t frame[BFD_FRAME_SIZE];
    uint8_t *yours = frame + CONTROL_OFFSET + YOUR_DISCRIMINATOR_OFFSET;

    bfd_packet_encode(&(struct bfd_packet){0}, &from_peer, frame);
    memcpy(frame + CONTROL_OFFSET, step->bytes, MIN(step->size, sizeof frame - CONTROL_OFFSET));
    if (load_be32(yours) == 1)
        store_be32(yours, port->session.discriminator);
    receive(port, frame, sizeof frame);
}

static void run(void)
{
    REQUIRE(node_run(&node, now) > now);
    for (const struct node_port *port = ports; port < ports + N_PORTS; port++)
        REQUIRE(!port->settings.demands_bfd ||
                port->is_held_down ==
                    (port->session.state != BFD_UP && !bfd_session_is_suspended(&port->session)));
}

static void carry_out(const struct step *step)
{
    struct node_port *port = &ports[step->argument % N_PORTS];
    uint64_t end = now + step->argument * step->argument * NS_PER_MS / 8;

    switch (step->kind % KINDS) {
    case FRAME:
        receive(port, step->bytes, step->size);
        break;
    case CONTROL:
        receive_control(port, step);
        break;
    case FLAP:
        node_set_up(port, !port->is_up, now);
        break;
    case PAUSE:
        for (unsigned i = 0; i < MAX_RUNS_IN_PAUSE && node.deadline < end; i++) {
            now = node.deadline;
            run();
        }
        now = end;
        break;
    case STALL:
        now = end;
        overloaded_at = step->argument & 1 ? now : overloaded_at;
        break;
    }
    run();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct node_host host = {.send = check_sent, .overloaded_at = last_overload};
    static const struct node_settings settings = {
        .etdp = {.id = OWN_MAC, .kind = ETDP_KIND_AGENT, .wire = {ETDP_DEFAULT_ETHERTYPE}},
        .runs_etdp = true,
        .bfd_interval_us = 10000};
    static const struct node_port_settings sorts[N_PORTS] = {
        {1, OWN_MAC, .demands_bfd = true, .local_ip = OWN_IP, .peer_ip = PEER_IP},
        {2, OWN_MAC, .demands_bfd = true, .is_edge = true},
        {3, OWN_MAC}};

    now = NS_PER_SECOND;
    overloaded_at = 0;
    node_init(&node, &settings, &host);
    for (unsigned i = 0; i < N_PORTS; i++) {
        node_add_port(&node, &ports[i], &sorts[i], now);
        node_set_up(&ports[i], true, now);
    }
    run();
    script_run((struct reader){data, size}, carry_out);
    node_release(&node);
    return 0;
}
