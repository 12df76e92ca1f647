#include "runtime/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

#include "runtime/clock.h"

#define LIMIT_WINDOW_NS (10 * NS_PER_SECOND)
#define LIMIT_LINES 10

static const char *const level_names[] = {"error", "warning", "info", "debug"};
static _Atomic enum log_level shown_level = LOG_LEVEL_INFO;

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

void log_write(enum log_level level, const char *format, ...)
{
    char text[1024];
    char escaped[4 * sizeof text];
    size_t length = 0;
    va_list arguments;

    if (!log_shows(level))
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        if (*c < ' ' || *c == 0x7f)
            length += snprintf(escaped + length, sizeof escaped - length, "\\x%02x", *c);
        else
            escaped[length++] = (char)*c;
    }
    fprintf(stderr, "%s: %s: %.*s\n", program_invocation_short_name, level_names[level], (int)length,
            escaped);
}

bool log_limit_allows(struct log_limit *limit)
{
    uint64_t window = clock_now_ns() / LIMIT_WINDOW_NS;

    if (atomic_exchange(&limit->window, window) != window)
        limit->lines = 0;
    return limit->lines++ < LIMIT_LINES;
}
