#include "protocols/hddp/hddp_hello.h"

#include <knit/util.h>

#include "lib/clock.h"
#include "protocols/hddp/hddp_reply.h"

#define MIN_ANSWER_GAP_MS 10

static void report_loss(struct hddp *hddp, const struct hddp_port *port, uint64_t neighbour, uint64_t now)
{
    hddp_reply_with_change(hddp, &(struct hddp_loss){hddp->settings.id, port->number, true, neighbour}, now);
}

void hddp_hello_forget_silent(struct hddp *hddp, struct hddp_port *port, uint64_t now)
{
    for (struct hddp_neighbour silent; hddp_neighbours_take_silent(&port->neighbours, now, &silent);) {
        if (silent.hears_us)
            report_loss(hddp, port, silent.id, now);
    }
}

static void say_hello(struct hddp *hddp, struct hddp_port *port, uint8_t flags, uint32_t interval_ms,
                      uint64_t now)
{
    struct hddp_frame hello = {.destination = HDDP_BROADCAST,
                               .opcode = HDDP_HELLO,
                               .count = 1,
                               .devices = {{hddp->settings.type, hddp->settings.id, 0, port->number}},
                               .has_trailer = true,
                               .trailer = {flags, .period_ms = interval_ms, .hops = 1}};

    hddp_neighbours_list(&port->neighbours, &hello, now);
    hddp_reply_transmit(hddp, port, &hello);
}

void hddp_hello_receive(struct hddp *hddp, struct hddp_port *port, struct hddp_neighbour *sender,
                        const struct hddp_frame *hello, uint64_t now)
{
    bool hears_us = hddp_neighbours_look_up(hello, port->mac) != HDDP_NOT_LISTED;
    uint32_t interval_ms = MIN(MAX(hello->trailer.period_ms, MIN_ANSWER_GAP_MS), HDDP_MAX_PERIOD_MS);

    /* Otherwise a neighbour in Hello mode would not know that anyone is here to ask. */
    if (!hddp->settings.hello_ms && !(hello->trailer.flags & HDDP_ANSWER) && now >= port->hello_at) {
        port->hello_at = now + interval_ms * NS_PER_MS / 2;
        say_hello(hddp, port, HDDP_ANSWER, interval_ms, now);
    }
    if (!sender || sender->hears_us == hears_us)
        return;
    /* It may be an old one, played again. If it is true, the link ages out. */
    if (!hears_us && hddp->settings.keys.count > 0)
        return;
    sender->id = hello->devices[0].id;
    sender->hears_us = hears_us;
    sender->has_been_tried = !hears_us;
    if (hears_us)
        hddp_reply_with_change(hddp, NULL, now);
    else
        report_loss(hddp, port, sender->id, now);
}

uint64_t hddp_hello_run(struct hddp *hddp, struct hddp_port *port, uint64_t now)
{
    uint64_t interval_ns = hddp->settings.hello_ms * NS_PER_MS;

    if (!interval_ns || !port->is_wireless || !port->is_live)
        return CLOCK_NEVER;
    if (now >= port->hello_at) {
        /* Up to a quarter early, so that neighbours do not fall into step and collide. */
        port->hello_at = now + interval_ns - prng_below(&hddp->prng, interval_ns / 4);
        hddp_hello_forget_silent(hddp, port, now);
        say_hello(hddp, port, 0, hddp->settings.hello_ms, now);
    }
    return port->hello_at;
}
