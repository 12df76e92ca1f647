#include "bench/report.h"

#include <inttypes.h>

#define NS_PER_US 1000.0

static const struct {
    const char *name;
    double share;
} percentiles[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}};

static double latency_us(const struct trial *trial, double share)
{
    return (double)histogram_percentile(&trial->latency, share) / NS_PER_US;
}

static double bits_per_second(const struct trial *trial, const struct counter *counter)
{
    return trial_per_second(trial, traffic_line_bits(counter->packets, counter->bytes));
}

static json_t *describe_direction(const struct trial *trial, const struct counter *counter)
{
    return json_pack("{sI sI sf sf}", "packets", (json_int_t)counter->packets, "bytes",
                     (json_int_t)counter->bytes, "pps", trial_per_second(trial, counter->packets), "line_bps",
                     bits_per_second(trial, counter));
}

static json_t *describe_latency(const struct trial *trial)
{
    const struct histogram *latency = &trial->latency;
    json_t *figures;

    if (latency->count == 0)
        return json_null();
    figures = json_pack("{sf sf}", "min", (double)latency->least / NS_PER_US, "mean",
                        latency->sum / (double)latency->count / NS_PER_US);
    for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
        json_object_set_new(figures, percentiles[i].name, json_real(latency_us(trial, percentiles[i].share)));
    json_object_set_new(figures, "max", json_real((double)latency->most / NS_PER_US));
    return figures;
}

json_t *report_describe_trial(const struct trial *trial)
{
    return json_pack("{so sf so so sI sf sI so}", "rate",
                     trial->rate > 0 ? json_real(trial->rate) : json_null(), "seconds", trial->seconds, "tx",
                     describe_direction(trial, &trial->sent), "rx",
                     describe_direction(trial, &trial->received), "lost", (json_int_t)trial_lost(trial),
                     "loss_percent", trial_loss_percent(trial), "foreign", (json_int_t)trial->n_foreign,
                     "latency_us", describe_latency(trial));
}

static void print_rate(const struct trial *trial, const struct counter *counter)
{
    printf("%.3f Mpps, %.2f Gbit/s", trial_per_second(trial, counter->packets) / 1e6,
           bits_per_second(trial, counter) / 1e9);
}

void report_print_trial(const char *label, const struct trial *trial)
{
    printf("%s: ", label);
    if (trial->sent.packets > 0)
        printf("sent %" PRIu64 " at %.3f Mpps, lost %" PRIu64 " (%.3g%%), ", (uint64_t)trial->sent.packets,
               trial_per_second(trial, trial->sent.packets) / 1e6, trial_lost(trial),
               trial_loss_percent(trial));
    printf("received %" PRIu64 " at ", (uint64_t)trial->received.packets);
    print_rate(trial, &trial->received);
    if (trial->latency.count > 0) {
        printf("; latency in µs:");
        for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
            printf(" %s %.1f,", percentiles[i].name, latency_us(trial, percentiles[i].share));
        printf(" max %.1f", (double)trial->latency.most / NS_PER_US);
    }
    putchar('\n');
    fflush(stdout);
}

void report_print_throughput(const char *label, const struct trial *best)
{
    printf("%s: ", label);
    if (best) {
        printf("throughput ");
        print_rate(best, &best->sent);
    } else {
        printf("no trial passed");
    }
    putchar('\n');
    fflush(stdout);
}
