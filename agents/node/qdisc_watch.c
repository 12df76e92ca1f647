#include "node/qdisc_watch.h"

#include <linux/pkt_sched.h>
#include <netlink/msg.h>
#include <pthread.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/loop_thread.h"
#include "lib/memory.h"
#include "lib/timer.h"

#define GATHER_MS 3 /* so that one reading answers several requests and notices */
#define NOTICES_PER_TURN 256

struct qdisc_watch {
    struct loop_thread *thread;
    struct nl_sock *requests;
    struct nl_sock *notices;
    int doorbell;
    struct event *asked;
    struct event *noticed;
    struct event *due;
    atomic_uint n_links; /* places that have ever been used */
    struct shaped_link links[QDISC_MAX_SHAPED_LINKS];
};

struct shaped_link *qdisc_watch_find(struct qdisc_watch *watch, int link_index)
{
    unsigned n = watch ? watch->n_links : 0;

    for (unsigned i = 0; i < n; i++) {
        if (watch->links[i].index == link_index)
            return &watch->links[i];
    }
    return NULL;
}

void qdisc_watch_ask(struct qdisc_watch *watch)
{
    eventfd_write(watch->doorbell, 1);
}

static struct shaped_link *add_link(struct qdisc_watch *watch, int index)
{
    struct shaped_link *link = qdisc_watch_find(watch, 0);

    if (!link && watch->n_links < QDISC_MAX_SHAPED_LINKS)
        link = &watch->links[watch->n_links++];
    if (link)
        link->index = index;
    return link;
}

static bool is_shaper(const struct nlattr *kind)
{
    static const char *const shapers[] = {"cake", "cbq", "hfsc", "htb", "tbf"};

    for (unsigned i = 0; i < ARRAY_SIZE(shapers); i++) {
        if (nla_strcmp(kind, shapers[i]) == 0)
            return true;
    }
    return false;
}

/* netem may be listed before a shaper, so it too gets a place until the reading ends. */
static int on_qdisc(struct nl_msg *message, void *watch)
{
    struct nlmsghdr *header = nlmsg_hdr(message);
    const struct tcmsg *qdisc = nlmsg_data(header);
    const struct nlattr *kind = nlmsg_find_attr(header, sizeof *qdisc, TCA_KIND);
    const struct nlattr *counts = nlmsg_find_attr(header, sizeof *qdisc, TCA_STATS);
    struct shaped_link *link;
    struct tc_stats stats = {0};

    if (!kind || !(is_shaper(kind) || nla_strcmp(kind, "netem") == 0))
        return NL_OK;
    link = qdisc_watch_find(watch, qdisc->tcm_ifindex);
    if (!link && !(link = add_link(watch, qdisc->tcm_ifindex)))
        return NL_OK;
    if (!is_shaper(kind)) {
        link->reading.has_netem = true;
        return NL_OK;
    }
    nla_memcpy(&stats, counts, sizeof stats);
    link->reading.has_shaper = true;
    link->reading.has_backlog |= stats.qlen > 0;
    link->reading.overlimits += stats.overlimits;
    return NL_OK;
}

/* A shaper that is merely dropping everything has no backlog, and delays nothing. With netem a backlog proves
 * nothing, since it includes the frames that netem is delaying. */
static void conclude(struct shaped_link *link)
{
    const struct qdisc_reading *reading = &link->reading;
    bool has_throttled = link->overlimits != 0 && reading->overlimits > link->overlimits;
    bool is_congested = has_throttled || (reading->has_backlog && !reading->has_netem);

    link->is_congested = is_congested;
    link->was_found_idle = !is_congested;
    link->has_netem = reading->has_netem;
    link->overlimits = reading->overlimits;
    if (!reading->has_shaper)
        link->index = 0;
    link->reading = (struct qdisc_reading){0};
}

/* If the reading fails, links count as unshaped, which hides no failure. */
static void read_qdiscs(int fd, short events, void *context)
{
    struct qdisc_watch *watch = context;
    int result =
        nl_send_simple(watch->requests, RTM_GETQDISC, NLM_F_DUMP, &(struct tcmsg){0}, sizeof(struct tcmsg));

    if (result >= 0)
        result = nl_recvmsgs_default(watch->requests);
    if (result < 0)
        LOG_WARNING("cannot read the qdiscs, so the agents' frames may queue with data: %s",
                    nl_geterror(result));
    for (unsigned i = 0; i < watch->n_links; i++)
        conclude(&watch->links[i]);
}

/* What a notice or the doorbell says does not matter. */
static void on_woken(int fd, short events, void *watch)
{
    eventfd_t ignored;

    for (unsigned i = 0; i < NOTICES_PER_TURN && read(fd, &ignored, sizeof ignored) > 0;)
        i++;
    timer_start_if_idle(((struct qdisc_watch *)watch)->due, GATHER_MS);
}

static bool connect_sockets(struct qdisc_watch *watch, struct error *error)
{
    int result = nl_connect(watch->requests, NETLINK_ROUTE);

    nl_socket_disable_auto_ack(watch->requests);
    nl_socket_disable_seq_check(watch->requests);
    nl_socket_modify_cb(watch->requests, NL_CB_VALID, NL_CB_CUSTOM, on_qdisc, watch);
    if (result == 0)
        result = nl_connect(watch->notices, NETLINK_ROUTE);
    if (result == 0)
        result = nl_socket_add_membership(watch->notices, RTNLGRP_TC);
    if (result == 0)
        result = nl_socket_set_nonblocking(watch->notices);
    return result == 0 || ERROR_SET(error, "%s; allow netlink sockets", nl_geterror(result));
}

static struct event *wake_on(struct qdisc_watch *watch, int fd)
{
    struct event *readable =
        memory_checked(event_new(loop_thread_loop(watch->thread), fd, EV_READ | EV_PERSIST, on_woken, watch));

    event_add(readable, NULL);
    return readable;
}

static void give_up_priority(void *context)
{
    pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0});
}

struct qdisc_watch *qdisc_watch_start(void)
{
    struct qdisc_watch *watch = memory_zeroed(sizeof *watch);
    struct error error;

    watch->requests = memory_checked(nl_socket_alloc());
    watch->notices = memory_checked(nl_socket_alloc());
    watch->doorbell = doorbell_open(&error);
    if (watch->doorbell >= 0 && connect_sockets(watch, &error) &&
        (watch->thread = loop_thread_create("qdiscs", &error))) {
        watch->asked = wake_on(watch, watch->doorbell);
        watch->noticed = wake_on(watch, nl_socket_get_fd(watch->notices));
        watch->due = memory_checked(evtimer_new(loop_thread_loop(watch->thread), read_qdiscs, watch));
        read_qdiscs(-1, 0, watch);
        if (loop_thread_start(watch->thread, &error)) {
            loop_thread_call(watch->thread, give_up_priority, NULL);
            return watch;
        }
    }
    LOG_WARNING("cannot watch the qdiscs, so the agents' frames may queue with data: %s", error.text);
    qdisc_watch_stop(watch);
    return NULL;
}

void qdisc_watch_stop(struct qdisc_watch *watch)
{
    if (!watch)
        return;
    if (watch->thread) {
        loop_thread_stop(watch->thread);
        event_free(watch->asked);
        event_free(watch->noticed);
        event_free(watch->due);
        loop_thread_destroy(watch->thread);
    }
    if (watch->doorbell >= 0)
        close(watch->doorbell);
    nl_socket_free(watch->requests);
    nl_socket_free(watch->notices);
    free(watch);
}
