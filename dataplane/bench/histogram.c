#include "bench/histogram.h"

#include <math.h>

#define PER_OCTAVE (1U << HISTOGRAM_PRECISION)

void histogram_add(struct histogram *histogram, uint64_t value, unsigned times)
{
    unsigned shift = 63 - __builtin_clzll(value | PER_OCTAVE) - HISTOGRAM_PRECISION;

    histogram->buckets[shift * PER_OCTAVE + (value >> shift)] += times;
    histogram->least = histogram->count ? MIN(histogram->least, value) : value;
    histogram->most = MAX(histogram->most, value);
    histogram->sum += (double)value * times;
    histogram->count += times;
}

uint64_t histogram_percentile(const struct histogram *histogram, double share)
{
    const uint64_t wanted = MAX(1, (uint64_t)ceil(share * (double)histogram->count));
    unsigned bucket = 0;
    unsigned shift;
    uint64_t middle;

    for (uint64_t seen = histogram->buckets[0]; seen < MIN(wanted, histogram->count);)
        seen += histogram->buckets[++bucket];
    shift = MAX(1, bucket / PER_OCTAVE) - 1;
    middle = ((uint64_t)(bucket - shift * PER_OCTAVE) << shift) + (UINT64_C(1) << shift) / 2;
    return MIN(MAX(middle, histogram->least), histogram->most);
}
