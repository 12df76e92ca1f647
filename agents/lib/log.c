#include "lib/log.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "lib/clock.h"
#include "lib/doorbell.h"
#include "lib/escape.h"
#include "lib/log_ring.h"
#include "lib/timer.h"

/* A site's allowance: a line for each port of a large switch at once, and then one a second. */
#define BURST_LINES 128
#define LINE_NS NS_PER_SECOND
#define DEBUG_FACTOR 16
#define SILENCE_NS (5 * NS_PER_SECOND)

#define MAX_PREFACE 64
_Static_assert(MAX_PREFACE + ESCAPE_SIZE(LOG_MAX_TEXT) <= LOG_RING_MAX_TEXT, "the ring cuts no line");

static const char *const level_names[] = {"error", "warning", "info", "debug"};
static _Atomic enum log_level shown_level = LOG_LEVEL_INFO;

/* The lock is for these and for every site. It also keeps a site's lines in order with its summaries. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static STAILQ_HEAD(, log_site) silent_sites = STAILQ_HEAD_INITIALIZER(silent_sites); /* the oldest first */
static int doorbell = -1;

static struct event *rung; /* by the doorbell, and when a summary is due */
static _Atomic uint64_t n_left_out;

bool log_set_level(const char *name)
{
    for (unsigned level = 0; level < ARRAY_SIZE(level_names); level++) {
        if (strcasecmp(name, level_names[level]) == 0) {
            shown_level = level;
            return true;
        }
    }
    return false;
}

bool log_has_level(const char *name)
{
    for (unsigned level = 0; level < ARRAY_SIZE(level_names); level++) {
        if (strcasecmp(name, level_names[level]) == 0)
            return true;
    }
    return false;
}

bool log_shows(enum log_level level)
{
    return level <= shown_level;
}

static void write_line(enum log_level level, const char *preface, const char *text)
{
    char escaped[ESCAPE_SIZE(LOG_MAX_TEXT)];

    escape_text(escaped, text);
    log_ring_add(level_names[level], preface, escaped);
    fprintf(stderr, "%s: %s: %s%s\n", program_invocation_short_name, level_names[level], preface, escaped);
}

void log_write(enum log_level level, const char *format, ...)
{
    char text[LOG_MAX_TEXT];
    va_list arguments;

    if (!log_shows(level))
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    write_line(level, "", text);
}

/* Ends the silences that are over by then. Returns when the next will be. */
static uint64_t sum_up(uint64_t time)
{
    struct log_site *site;

    while ((site = STAILQ_FIRST(&silent_sites)) && site->sum_up_at <= time) {
        char preface[MAX_PREFACE];

        snprintf(preface, sizeof preface, "left out %" PRIu64 " of this kind, the last: ", site->n_left_out);
        write_line(site->level, preface, site->last);
        site->n_left_out = 0;
        STAILQ_REMOVE_HEAD(&silent_sites, siblings);
    }
    return site ? site->sum_up_at : CLOCK_NEVER;
}

static bool take_allowance(struct log_site *site, uint64_t now)
{
    uint64_t cost = site->level == LOG_LEVEL_DEBUG ? LINE_NS / DEBUG_FACTOR : LINE_NS;
    uint64_t full_at = MAX(site->full_at, now) + cost;

    if (site->n_left_out > 0 || full_at - now > BURST_LINES * LINE_NS)
        return false;
    site->full_at = full_at;
    return true;
}

static void leave_out(struct log_site *site, uint64_t now)
{
    n_left_out++;
    if (site->n_left_out++ > 0)
        return;
    site->sum_up_at = now + SILENCE_NS;
    STAILQ_INSERT_TAIL(&silent_sites, site, siblings);
    if (doorbell >= 0)
        eventfd_write(doorbell, 1);
}

void log_write_at(struct log_site *site, enum log_level level, const char *format, ...)
{
    va_list arguments;
    uint64_t now;

    if (!log_shows(level))
        return;
    pthread_mutex_lock(&lock);
    now = clock_now_ns();
    sum_up(now);
    site->level = level;
    va_start(arguments, format);
    vsnprintf(site->last, sizeof site->last, format, arguments);
    va_end(arguments);
    if (take_allowance(site, now))
        write_line(level, "", site->last);
    else
        leave_out(site, now);
    pthread_mutex_unlock(&lock);
}

static void on_rung(int fd, short events, void *context)
{
    eventfd_t rings;
    uint64_t now = clock_now_ns();
    uint64_t next;

    pthread_mutex_lock(&lock);
    eventfd_read(doorbell, &rings);
    next = sum_up(now);
    pthread_mutex_unlock(&lock);
    if (next == CLOCK_NEVER)
        event_add(rung, NULL);
    else
        timer_restart(rung, howmany(next - now, NS_PER_MS));
}

static void on_libevent_line(int severity, const char *text)
{
    if (severity == EVENT_LOG_ERR)
        LOG_ERROR("libevent: %s", text);
    else if (severity == EVENT_LOG_WARN)
        LOG_WARNING("libevent: %s", text);
    else
        LOG_DEBUG("libevent: %s", text);
}

void log_take_over_libevent(void)
{
    event_set_log_callback(on_libevent_line);
}

/* Without a doorbell or an event, summaries are only later. */
void log_attach(struct event_base *loop)
{
    struct error ignored;

    pthread_mutex_lock(&lock);
    doorbell = doorbell_open(&ignored);
    pthread_mutex_unlock(&lock);
    rung = doorbell >= 0 ? event_new(loop, doorbell, EV_READ, on_rung, NULL) : NULL;
    if (rung)
        event_add(rung, NULL);
}

void log_detach(void)
{
    if (rung)
        event_free(rung);
    rung = NULL;
    pthread_mutex_lock(&lock);
    sum_up(CLOCK_NEVER);
    if (doorbell >= 0)
        close(doorbell);
    doorbell = -1;
    pthread_mutex_unlock(&lock);
}

uint64_t log_count_left_out(void)
{
    return n_left_out;
}
