#include "node/qdisc_bypass.h"

#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "lib/clock.h"
#include "lib/packet_socket.h"

#define LONGEST_WAIT_NS (2 * NS_PER_MS) /* of a frame in a qdisc that is not congested */
#define READING_NS (50 * NS_PER_MS)
#define READING_WITH_NETEM_NS (5 * NS_PER_MS)

static bool send_queued(int socket, const uint8_t *frame, size_t size)
{
    return send(socket, frame, size, MSG_DONTWAIT) >= 0;
}

/* It fails if the driver's own ring is full. */
static bool send_direct(int socket, const uint8_t *frame, size_t size)
{
    bool is_sent;

    packet_socket_set(socket, SOL_PACKET, PACKET_QDISC_BYPASS, 1);
    is_sent = send(socket, frame, size, MSG_DONTWAIT) >= 0;
    packet_socket_set(socket, SOL_PACKET, PACKET_QDISC_BYPASS, 0);
    return is_sent;
}

static bool has_frames_held_up(struct shaped_link *link, int socket, uint64_t now)
{
    int n_bytes = 0;

    ioctl(socket, SIOCOUTQ, &n_bytes);
    if (n_bytes == 0)
        link->clear_at = now;
    return now - link->clear_at > LONGEST_WAIT_NS;
}

/* A reading would come too late for BFD, so the bypass starts at once and the reading may end it. */
static void suspect(struct shaped_link *link)
{
    link->is_congested = true;
    link->asked_at = 0;
}

/* False if the frame has been refused. That shows a full queue, unless a reading has found an empty one. */
static bool try_queue(struct shaped_link *link, int socket, const uint8_t *frame, size_t size)
{
    if (send_queued(socket, frame, size)) {
        link->was_found_idle = false;
        return true;
    }
    if (errno == ENOBUFS && !link->was_found_idle)
        suspect(link);
    return false;
}

void qdisc_bypass_send(struct qdisc_watch *watch, int socket, int link_index, const uint8_t *frame,
                       size_t size)
{
    struct shaped_link *link = qdisc_watch_find(watch, link_index);
    uint64_t now;
    bool is_queued;

    if (!link) {
        send_queued(socket, frame, size);
        return;
    }
    now = clock_now_ns();
    if (!link->is_congested && has_frames_held_up(link, socket, now))
        suspect(link);
    is_queued = !link->is_congested && try_queue(link, socket, frame, size);
    if (!is_queued && link->is_congested && !send_direct(socket, frame, size))
        send_queued(socket, frame, size);
    if (link->has_netem ? now - link->asked_at >= READING_WITH_NETEM_NS
                        : !is_queued && now - link->asked_at >= READING_NS) {
        link->asked_at = now;
        qdisc_watch_ask(watch);
    }
}
