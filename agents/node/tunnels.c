#include "node/tunnels.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/ip.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/packet_socket.h"
#include "lib/timer.h"

/* What is left of IPv6's least MTU after the IPv6, UDP and Ethernet headers, so that no router fragments. */
#define TUNNEL_MTU (1280 - 40 - 8 - ETH_HLEN)

#define BATCH 32
#define BUFFER_SIZE (2 << 20)
#define PAUSE_MS 1

/* One socket for each address family. It is not connected, so each packet takes the route of its moment. */
struct tunnel_socket {
    struct tunnels *owner;
    int fd; /* -1 if no peer needs it */
    struct event *readable;
    struct event *resume;
    struct token_bucket allowance;
};

struct tunnel {
    const struct target *peer;
    const struct tunnel_socket *socket;
};

struct tunnels {
    struct agent *agent;
    struct tunnel_socket sockets[2]; /* IPv4 and IPv6 */
    unsigned count;
    struct tunnel items[];
};

static void send_frame(void *context, const uint8_t *frame, size_t size)
{
    const struct tunnel *tunnel = context;

    sendto(tunnel->socket->fd, frame, size, MSG_DONTWAIT, &tunnel->peer->address.any,
           tunnel->peer->address_size);
}

static void take_packet(struct tunnels *tunnels, const struct sockaddr *from, socklen_t from_size,
                        const uint8_t *frame, size_t size)
{
    char host[INET6_ADDRSTRLEN + IFNAMSIZ] = "";
    char port[sizeof "65535"] = "";

    for (unsigned i = 0; i < tunnels->count; i++) {
        const struct target *peer = tunnels->items[i].peer;

        if (evutil_sockaddr_cmp(from, &peer->address.any, true) == 0) {
            agent_receive(tunnels->agent, NODE_FIRST_TUNNEL_PORT + i, frame, size);
            return;
        }
    }
    agent_node(tunnels->agent)->etdp.counters.drops[ETDP_DROP_UNPROVEN]++;
    getnameinfo(from, from_size, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV);
    LOG_WARNING("a packet from %s, UDP port %s, belongs to no tunnel; if that is a node, give it to --tunnel",
                host, port);
}

static void on_readable(int fd, short events, void *context)
{
    struct tunnel_socket *socket = context;
    uint8_t frame[ETH_FRAME_LEN + 1];
    unsigned n;

    for (n = 0; n < BATCH; n++) {
        struct sockaddr_storage from;
        socklen_t from_size = sizeof from;
        ssize_t size = recvfrom(fd, frame, sizeof frame, MSG_DONTWAIT, (struct sockaddr *)&from, &from_size);

        if (size < 0)
            break;
        take_packet(socket->owner, (struct sockaddr *)&from, from_size, frame, size);
    }
    if (!token_bucket_take(&socket->allowance, n, clock_now_ns())) {
        event_del(socket->readable);
        timer_restart(socket->resume, PAUSE_MS);
    }
}

static void on_resume(int fd, short events, void *socket)
{
    event_add(((struct tunnel_socket *)socket)->readable, NULL);
}

static bool open_socket(struct tunnel_socket *opened, int family, uint16_t port, struct error *error)
{
    struct sockaddr_in6 any6 = {AF_INET6, htons(port)};
    struct sockaddr_in any = {AF_INET, htons(port)};
    int fd = opened->fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool good = fd >= 0;

    if (good && family == AF_INET6)
        good = packet_socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1) &&
               packet_socket_set(fd, IPPROTO_IPV6, IPV6_TCLASS, IPTOS_CLASS_CS6) &&
               bind(fd, (struct sockaddr *)&any6, sizeof any6) == 0;
    else if (good)
        good = packet_socket_set(fd, IPPROTO_IP, IP_TOS, IPTOS_CLASS_CS6) &&
               bind(fd, (struct sockaddr *)&any, sizeof any) == 0;
    if (!good)
        return ERROR_SET(error, "--tunnel: cannot use UDP port %u: %s; choose another with --tunnel-port",
                         port, strerror(errno));
    packet_socket_size_buffers(fd, BUFFER_SIZE);
    token_bucket_init(&opened->allowance, AGENT_FRAMES_PER_SECOND, AGENT_FRAME_BURST, clock_now_ns());
    return true;
}

static void move_in(struct agent *agent, void *context)
{
    struct tunnels *tunnels = context;

    for (struct tunnel_socket *socket = tunnels->sockets;
         socket < tunnels->sockets + ARRAY_SIZE(tunnels->sockets); socket++) {
        if (socket->fd < 0)
            continue;
        socket->readable = memory_checked(
            event_new(agent_loop(agent), socket->fd, EV_READ | EV_PERSIST, on_readable, socket));
        socket->resume = memory_checked(evtimer_new(agent_loop(agent), on_resume, socket));
        event_add(socket->readable, NULL);
    }
}

static void move_out(struct agent *agent, void *context)
{
    struct tunnels *tunnels = context;

    for (struct tunnel_socket *socket = tunnels->sockets;
         socket < tunnels->sockets + ARRAY_SIZE(tunnels->sockets); socket++) {
        if (socket->readable) {
            event_free(socket->readable);
            event_free(socket->resume);
        }
        if (socket->fd >= 0)
            close(socket->fd);
    }
}

static bool add_tunnel(struct tunnels *tunnels, const struct target *peer, uint16_t port, struct error *error)
{
    static const struct agent_hooks hooks = {send_frame};
    struct tunnel_socket *socket = &tunnels->sockets[peer->address.any.sa_family == AF_INET6];
    struct tunnel *tunnel = &tunnels->items[tunnels->count];
    char name[IFNAMSIZ];
    struct agent_port_state state = {{NODE_FIRST_TUNNEL_PORT + tunnels->count, name},
                                     .is_up = true,
                                     .context = tunnel,
                                     .skips_hddp = true,
                                     .mtu = TUNNEL_MTU,
                                     .tunnel = &hooks};

    if (socket->fd < 0 && !open_socket(socket, peer->address.any.sa_family, port, error))
        return false;
    *tunnel = (struct tunnel){peer, socket};
    snprintf(name, sizeof name, "tunnel%u", (uint8_t)++tunnels->count);
    return agent_set_port(tunnels->agent, &state, error);
}

bool tunnels_open(struct tunnels **result, struct agent *agent, struct error *error)
{
    const struct agent_options *options = agent_options(agent);
    struct tunnels *tunnels;

    *result = NULL;
    if (options->n_tunnels == 0)
        return true;
    tunnels = memory_zeroed(sizeof *tunnels + options->n_tunnels * sizeof tunnels->items[0]);
    *tunnels = (struct tunnels){agent, {{tunnels, -1}, {tunnels, -1}}};
    for (unsigned i = 0; i < options->n_tunnels; i++) {
        if (!add_tunnel(tunnels, &options->tunnels[i],
                        options->tunnel_port ? options->tunnel_port : TARGET_DEFAULT_PORT, error)) {
            tunnels_close(tunnels);
            return false;
        }
    }
    if (!options->node.etdp.wire.key)
        LOG_WARNING(
            "without a key, whoever can forge a tunnel peer's address can join the network; give --key-file");
    agent_call(agent, move_in, tunnels);
    *result = tunnels;
    return true;
}

void tunnels_close(struct tunnels *tunnels)
{
    if (!tunnels)
        return;
    for (unsigned i = 0; i < tunnels->count; i++)
        agent_remove_port(tunnels->agent, NODE_FIRST_TUNNEL_PORT + i);
    agent_call(tunnels->agent, move_out, tunnels);
    free(tunnels);
}
