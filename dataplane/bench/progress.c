#include "bench/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "bench/traffic.h"

static void print_second(const char *verb, struct total *before, const struct counter *counter)
{
    struct total now = {0};

    total_add(&now, counter);
    fprintf(stderr, "  %s %8.3f Mpps %7.2f Gbit/s", verb, (double)(now.packets - before->packets) / 1e6,
            (double)traffic_line_bits(now.packets - before->packets, now.bytes - before->bytes) / 1e9);
    *before = now;
}

void progress_print(struct progress *progress, const struct counter *sent, const struct counter *received)
{
    const bool overwrites = isatty(STDERR_FILENO);

    fprintf(stderr, "%s%4u s", overwrites ? "\r" : "", ++progress->seconds);
    print_second("sent", &progress->sent, sent);
    print_second("received", &progress->received, received);
    fputs(overwrites ? "" : "\n", stderr);
}

void progress_end(const struct progress *progress)
{
    if (progress->seconds > 0 && isatty(STDERR_FILENO))
        fputs("\r\033[K", stderr);
}
