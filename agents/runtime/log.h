/* One line per event on standard error. Control characters are escaped, so that text from a user or
 * the network cannot forge a line. Any thread may log. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <knit/util.h>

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

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define LOG_ERROR(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define LOG_WARNING(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define LOG_INFO(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define LOG_DEBUG(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)

struct log_limit {
    _Atomic uint64_t window;
    atomic_uint lines;
};

bool log_limit_allows(struct log_limit *limit);

/* For events that a peer can repeat at will: each call site writes a few lines in ten seconds. */
#define LOG_LIMITED(level, ...)            \
    do {                                   \
        static struct log_limit limit_;    \
        if (log_limit_allows(&limit_))     \
            log_write(level, __VA_ARGS__); \
    } while (0)
