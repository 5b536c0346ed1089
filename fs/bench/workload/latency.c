/* A bucket's number is a small floating-point number: a shift, then the leading bits. */
#include "workload/latency.h"

#include <math.h>

enum {
    STEPS = 1 << LATENCY_STEP_BITS
};

void latency_add(struct latency *latency, int64_t ns)
{
    int shift = 63 - __builtin_clzll((uint64_t)ns | STEPS) - LATENCY_STEP_BITS;

    latency->buckets[(int64_t)shift * STEPS + (ns >> shift)]++;
    latency->count++;
}

void latency_merge(struct latency *sum, const struct latency *part)
{
    sum->count += part->count;
    for (int i = 0; i < LATENCY_BUCKETS; i++)
        sum->buckets[i] += part->buckets[i];
}

static double middle_of(int bucket)
{
    int shift = bucket < STEPS ? 0 : bucket / STEPS - 1;

    return ldexp(bucket - shift * STEPS + 0.5, shift);
}

double latency_percentile(const struct latency *latency, double percent)
{
    double wanted = (double)latency->count * percent / 100;
    uint64_t seen = 0;

    for (int i = 0; i < LATENCY_BUCKETS; i++) {
        seen += latency->buckets[i];
        if (seen && (double)seen >= wanted)
            return middle_of(i) / 1000;
    }
    return 0;
}
