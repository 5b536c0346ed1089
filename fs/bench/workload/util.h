/* What every benchmark program needs: giving up, memory, time and numbers from a command line. */
#ifndef BENCH_UTIL_H
#define BENCH_UTIL_H

#include <stddef.h>
#include <stdint.h>

#define KIB 1024ULL
#define MIB (1024 * KIB)
#define MICROSECOND 1000LL
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum {
    EXIT_USAGE = 2
};

/* Each prints one line and exits: with 1, or with EXIT_USAGE. */
_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void die_usage(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Returns `memory`, the result of an allocation, or dies if that failed. */
void *must_have(void *memory) __attribute__((returns_nonnull));

/* Makes room for element `index` of an array that has room for `*capacity`. */
void *grow(void *array, size_t *capacity, size_t index, size_t element_size);

int64_t now_ns(void);
void sleep_until(int64_t deadline_ns);

/* These die, naming `what`, unless `text` is a number from `min` to `max`. */
uint64_t parse_count(const char *what, const char *text, uint64_t min, uint64_t max);
uint64_t parse_bytes(const char *what, const char *text, uint64_t min, uint64_t max);
double parse_real(const char *what, const char *text, double min, double max);

/* SplitMix64: the next number of the sequence that `state` stands in. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t bits = *state += 0x9e3779b97f4a7c15;

    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

#endif
