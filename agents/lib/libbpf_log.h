/* Sends libbpf's warnings to the log, at its debug level. For programs that link libbpf. */
#pragma once

#include <bpf/libbpf.h>
#include <string.h>

#include "lib/log.h"

static inline PRINTF_LIKE(2, 0) int libbpf_log_write(enum libbpf_print_level level, const char *format,
                                                     va_list arguments)
{
    char text[512];

    if (level == LIBBPF_WARN && vsnprintf(text, sizeof text, format, arguments) > 0)
        LOG_DEBUG("%.*s", (int)strcspn(text, "\n"), text);
    return 0;
}

static inline void libbpf_log_start(void)
{
    libbpf_set_print(libbpf_log_write);
}
