/* When a step of eviction is worth taking, and how hard it tries. */
#include "cache/evict/private.h"

#define BACKOFF_MAX (3600 * SECOND)
#define PATIENCE_STEPS 256 /* that a caller waits for a cold file, before hot ones go too */

/* Where little else can go, the newest files would go as they came. They stay while they fit. */
static bool has_files_to_spare(const struct eviction *eviction, const struct space *space)
{
    uint64_t room = MIN(excess(space->refuse_above, space->used), space->capacity / 64);

    return evictable_bytes(eviction->tree) > MAX(room, eviction->env->super.cluster_size);
}

bool evict_has_work(const struct eviction *eviction, const struct space *space)
{
    return has_files_to_spare(eviction, space) || apache_sweep_is_due(eviction);
}

bool evict_could_free(const struct eviction *eviction, uint64_t bytes)
{
    return space_could_free(evictable_bytes(eviction->tree), bytes) ||
           apache_sweep_is_due(eviction);
}

static bool is_backing_off(const struct eviction *eviction, enum eviction_need need)
{
    int64_t waited = env_steady_time(eviction->env) - eviction->backoff_began;

    if (need == NEED_AHEAD)
        return waited < eviction->backoff;
    return eviction->tried_everything && waited < MIN(eviction->backoff, PENDING_TIME) &&
           eviction->clusters->died_bytes == eviction->backoff_died_bytes;
}

static void back_off(struct eviction *eviction, enum eviction_need need)
{
    eviction->fruitless = 0;
    eviction->backoff_began = env_steady_time(eviction->env);
    eviction->backoff = MIN(MAX(2 * eviction->backoff, PENDING_TIME), BACKOFF_MAX);
    eviction->backoff_died_bytes = eviction->clusters->died_bytes;
    eviction->tried_everything = need != NEED_AHEAD;
}

/* Enough to come to every cluster, when only every other step takes the oldest. */
static uint64_t steps_in_a_round(const struct eviction *eviction)
{
    return 2 * eviction->accounting->capacity / eviction->env->super.cluster_size;
}

/*
 * The policy's choice is from the fullest device. Once that has shown no cold file for a while, two
 * others alternate, on each device: the oldest cluster, so that every file cools in the end, and
 * the least read, where cold files are likeliest.
 */
static uint32_t choose(struct eviction *eviction, enum eviction_need need, enum keep *keep)
{
    uint32_t steps = eviction->steps_since_cold;
    uint32_t patience = MIN(steps_in_a_round(eviction), PATIENCE_STEPS);

    *keep = need == NEED_CLUSTERS ? KEEP_NONE : KEEP_READ_AND_COOL;
    if (steps <= FRUITLESS_STEPS)
        return victim_choose(eviction, victim_fullest_device(eviction),
                             eviction->env->config.evict == EVICT_LFU ? LEAST_READ_FIRST
                                                                      : PROBATION_FIRST);
    if (steps % 2)
        return victim_choose(eviction, steps / 2, OLDEST_FIRST);
    if (need != NEED_CLUSTERS)
        *keep = need == NEED_ROOM && steps > patience ? KEEP_NONE : KEEP_READ;
    return victim_choose(eviction, steps / 2, LEAST_READ_FIRST);
}

static int evict_files(struct eviction *eviction, enum eviction_need need)
{
    uint64_t round = steps_in_a_round(eviction);
    struct criteria criteria = {.cause = FOR_ROOM};

    if (is_backing_off(eviction, need))
        return 0;
    if (eviction->fruitless > (need == NEED_AHEAD ? round : 2 * round)) {
        back_off(eviction, need);
        return 0;
    }

    uint32_t id = choose(eviction, need, &criteria.keep);
    if (id == NO_CLUSTER && need != NEED_AHEAD)
        id = writer_oldest_evictable(eviction->records);
    if (id == NO_CLUSTER)
        return 0;
    eviction->fruitless++;
    eviction->steps_since_cold++;
    return evict_from_cluster(eviction, id, criteria);
}

int evict_step(struct eviction *eviction, enum eviction_need need)
{
    struct space space = space_measure(eviction->accounting);
    int result = apache_sweep_some(eviction);

    if (!result && (need != NEED_AHEAD || has_files_to_spare(eviction, &space)))
        result = evict_files(eviction, need);
    return result ? result : apache_sweep_until_found(eviction);
}
