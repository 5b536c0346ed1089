/* What a seek costs on each device, and taking turns at long runs where it costs much. */
#include "store/members/private.h"

#define SEEK_TIME_ASSUMED (8 * MILLISECOND) /* a spinning disk, until reads show otherwise */
#define MIB_TIME_ASSUMED (5 * MILLISECOND)
#define SEEK_TIME_SLOW MILLISECOND
#define SAMPLE_MAX (50 * MILLISECOND) /* longer is a stall, which says nothing of the next read */
#define SAMPLE_WEIGHT 8

#define SEEK_BYTES_MIN (128 * KIB)
#define SEEK_BYTES_MAX (2 * MIB)

void pace_init(struct pace *pace)
{
    pace->seek_time = SEEK_TIME_ASSUMED;
    pace->mib_time = MIB_TIME_ASSUMED;
}

static void add_sample(int64_t *average, int64_t sample)
{
    *average = MAX(*average + (MIN(sample, SAMPLE_MAX) - *average) / SAMPLE_WEIGHT, 1);
}

void pace_note_read(struct pace *pace, size_t size, bool sequential, int64_t elapsed)
{
    if (elapsed <= 0)
        return;
    if (sequential && size >= CLUSTER_SIZE_MIN)
        add_sample(&pace->mib_time, elapsed * (int64_t)MIB / (int64_t)size);
    else if (!sequential)
        add_sample(&pace->seek_time,
                   MAX(elapsed - pace->mib_time * (int64_t)size / (int64_t)MIB, 0));
}

bool member_seeks_slowly(const struct member *member)
{
    return member->pace.seek_time >= SEEK_TIME_SLOW;
}

uint32_t member_seek_bytes(const struct member *member)
{
    uint64_t bytes = member->pace.seek_time * MIB / member->pace.mib_time;

    return MIN(MAX(bytes, SEEK_BYTES_MIN), SEEK_BYTES_MAX);
}

bool members_take_turn(struct members *members, unsigned device)
{
    struct pace *pace = &members->each[device].pace;

    if (!member_seeks_slowly(&members->each[device]))
        return false;
    for (unsigned ticket = pace->turns_given++; ticket != pace->turns_ended;)
        env_wait(members->env, &members->turn_ended);
    return true;
}

void members_end_turn(struct members *members, unsigned device, bool taken)
{
    if (!taken)
        return;
    members->each[device].pace.turns_ended++;
    pthread_cond_broadcast(&members->turn_ended);
}
