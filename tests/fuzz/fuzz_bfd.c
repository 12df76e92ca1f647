/* BFD, ARP and neighbour discovery arrive at a node with a port of each sort: one that demands a session
 * between given addresses, one that demands any, one that takes what it is offered, and one with IPv6 and
 * keys. */
#include <stdlib.h>

#include "lib/clock.h"
#include "node/node.h"
#include "protocols/bfd/bfd_ipv6.h"
#include "script.h"

#define N_PORTS 4
#define OWN_MAC UINT64_C(0x020000000001)
#define OWN_IP 0x0a000001
#define PEER_IP 0x0a000002
#define OWN_IPV6                            \
    {                                       \
        .s6_addr = { 0xfe, 0x80, [15] = 1 } \
    }
#define PEER_IPV6                           \
    {                                       \
        .s6_addr = { 0xfe, 0x80, [15] = 2 } \
    }
#define UNSIGNED_SIZE 24
#define YOUR_DISCRIMINATOR_OFFSET 8
#define MAX_RUNS_IN_PAUSE 64

enum kind {
    FRAME,   /* on the port that the argument chooses, like the next two */
    CONTROL, /* a control packet in sound headers; a Your Discriminator of 1 stands for the true one */
    FLAP,
    PAUSE,
    STALL,  /* time passes while the node does not run */
    SIGNED, /* as CONTROL, but then signed with the port's first key */
    ICMPV6, /* a message in sound headers, with its checksum put right */
    KEYS,   /* the text of the port's key file */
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
    else if (load_be16(frame + ETH_TYPE_OFFSET) == ETH_P_IPV6 &&
             frame[ETH_HLEN + IPV6_NEXT_OFFSET] == IPPROTO_ICMPV6)
        REQUIRE(bfd_ipv6_decode_nd(frame, size, &path, &is_reply));
    else if (ethertype_is_ip(load_be16(frame + ETH_TYPE_OFFSET)))
        REQUIRE(bfd_packet_decode(frame, size, &packet, &path) &&
                !bfd_auth_verify(&port->settings.bfd_keys, &packet));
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

    if (!bfd_packet_decode(frame, size, &packet, &path) || packet.auth.type == BFD_AUTH_UNSUPPORTED)
        return;
    size = bfd_packet_encode(&packet, &path, copies[0]);
    REQUIRE(bfd_packet_decode(copies[0], size, &packet, &(struct bfd_path){0}));
    REQUIRE(bfd_packet_encode(&packet, &path, copies[1]) == size && memcmp(copies[0], copies[1], size) == 0);
}

static void receive(struct node_port *port, const uint8_t *frame, size_t size)
{
    if (claim_classify(&port->claim, frame, size) == CLAIM_BFD)
        check_round_trip(frame, size);
    node_receive(port, frame, size, now);
}

static struct bfd_path path_to(const struct node_port *port)
{
    bool is_ipv6 = port->settings.is_ipv6;

    return (struct bfd_path){OWN_MAC + 1,
                             is_ipv6 ? OWN_MAC : BFD_DEFAULT_MAC,
                             PEER_IP,
                             OWN_IP,
                             BFD_FIRST_SOURCE_PORT,
                             is_ipv6,
                             PEER_IPV6,
                             OWN_IPV6};
}

static void receive_control(struct node_port *port, const struct step *step, bool signs)
{
    struct bfd_path path = path_to(port);
    struct bfd_packet packet = {.auth.type =
                                    step->size > UNSIGNED_SIZE ? BFD_AUTH_KEYED_SHA1 : BFD_AUTH_NONE};
    uint8_t frame[BFD_FRAME_SIZE];
    size_t size = bfd_packet_encode(&packet, &path, frame);
    size_t room = packet.auth.type ? BFD_SIGNED_SIZE : UNSIGNED_SIZE;
    uint8_t *yours = frame + size - room + YOUR_DISCRIMINATOR_OFFSET;

    memcpy(frame + size - room, step->bytes, MIN(step->size, room));
    if (load_be32(yours) == 1)
        store_be32(yours, port->session.discriminator);
    if (signs && bfd_packet_decode(frame, size, &packet, &(struct bfd_path){0})) {
        bfd_auth_sign(&(struct bfd_auth){packet.auth.sequence}, &port->settings.bfd_keys, &packet);
        size = bfd_packet_encode(&packet, &path, frame);
    }
    receive(port, frame, size);
}

static void receive_icmpv6(struct node_port *port, const struct step *step)
{
    struct bfd_path path = path_to(port);
    uint8_t frame[ETH_FRAME_LEN] = {0};
    size_t size = MIN(step->size, sizeof frame - ETH_HLEN - IPV6_SIZE);
    uint8_t *message = bfd_ipv6_append_headers(frame, &path, IPPROTO_ICMPV6, size);

    memcpy(message, step->bytes, size);
    store_be16(message + ICMP_CHECKSUM_OFFSET, 0);
    store_be16(message + ICMP_CHECKSUM_OFFSET, bfd_ipv6_checksum(frame));
    receive(port, frame, message + size - frame);
}

static void change_keys(struct node_port *port, const struct step *step)
{
    char *text = step_text(step);
    struct bfd_keys keys;
    struct error error;

    if (bfd_keys_parse(text, &keys, &error))
        port->settings.bfd_keys = keys;
    free(text);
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
    case SIGNED:
        receive_control(port, step, step->kind % KINDS == SIGNED);
        break;
    case ICMPV6:
        receive_icmpv6(port, step);
        break;
    case KEYS:
        change_keys(port, step);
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
        {3, OWN_MAC},
        {4, OWN_MAC, .demands_bfd = true, .is_ipv6 = true, .local_ipv6 = OWN_IPV6, .peer_ipv6 = PEER_IPV6,
         .bfd_keys = {1, {{BFD_AUTH_METICULOUS_SHA1, 1, "secret"}}}}};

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
