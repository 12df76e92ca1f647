/* One line per event on standard error, and in the ring that knitctl reads. Any thread may log.
 *
 * Text is escaped, so that a user or the network cannot forge a line. Each place that logs has an allowance
 * of its own, so that whatever a peer can repeat neither fills the disk nor hides other kinds of event. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include <knit/util.h>

#define LOG_MAX_TEXT 1024

struct event_base;

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

/* Shows the named level and those more severe. False if there is no such level. */
bool log_set_level(const char *name);

bool log_has_level(const char *name);
bool log_shows(enum log_level level);

/* Without a limit, for a trace that must be whole. */
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

/* A place that logs. It starts as zeros. */
struct log_site {
    STAILQ_ENTRY(log_site) siblings; /* while it is leaving lines out */
    enum log_level level;
    uint64_t full_at; /* when it will have its whole allowance again */
    uint64_t n_left_out;
    uint64_t sum_up_at;
    char last[LOG_MAX_TEXT];
};

/* A site that has used its allowance is silent for a few seconds. Then one line tells how many were left out
 * and quotes the last, which is the one that still holds. */
void log_write_at(struct log_site *site, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);

#define LOG_AT(level, ...)                        \
    do {                                          \
        static struct log_site site_;             \
        log_write_at(&site_, level, __VA_ARGS__); \
    } while (0)

#define LOG_ERROR(...) LOG_AT(LOG_LEVEL_ERROR, __VA_ARGS__)
#define LOG_WARNING(...) LOG_AT(LOG_LEVEL_WARNING, __VA_ARGS__)
#define LOG_INFO(...) LOG_AT(LOG_LEVEL_INFO, __VA_ARGS__)
#define LOG_DEBUG(...) LOG_AT(LOG_LEVEL_DEBUG, __VA_ARGS__)

/* Before libevent is first used, so that its own messages come here. */
void log_take_over_libevent(void);

/* Between these two calls the loop sums up what was left out on time, which otherwise waits for the next
 * line. The second sums up what remains. */
void log_attach(struct event_base *loop);
void log_detach(void);

/* Since the program started. */
uint64_t log_count_left_out(void);
