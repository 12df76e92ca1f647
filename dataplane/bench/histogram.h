/* Counts of values in buckets that are within 1% of them. All zeros is an empty one. */
#pragma once

#include <stdint.h>

#include <knit/util.h>

#define HISTOGRAM_PRECISION 6 /* bits below the highest */
#define HISTOGRAM_BUCKETS ((65 - HISTOGRAM_PRECISION) << HISTOGRAM_PRECISION)

struct histogram {
    uint64_t count;
    uint64_t least;
    uint64_t most;
    double sum;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, uint64_t value, unsigned times);

/* The value that this share of all, from 0 to 1, does not exceed. The histogram is not empty. */
uint64_t histogram_percentile(const struct histogram *histogram, double share);
