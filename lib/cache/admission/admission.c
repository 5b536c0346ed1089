#include "cache/admission/admission.h"

#define PATIENCE_MS 500 /* with pending evictions */
#define GRACE_MS 100    /* with references that nobody has asked for */

#define REFILL_SLACK 512 /* a file takes a little more in RAM than on disk */

struct demand {
    uint32_t growth;
    bool blocks_eviction; /* the caller may hold a lock that pending evictions need */
};

/* How far past the limit the change would go. */
static uint64_t shortfall(const struct admission *admission, const struct space *space,
                          struct demand demand)
{
    uint64_t limit = space->refuse_above;

    if (demand.blocks_eviction && admission->env->config.full == FULL_EVICT)
        limit += space->capacity / 100;
    return demand.growth ? excess(space->used + demand.growth, limit) : 0;
}

static bool is_ready(struct admission *admission, const struct space *space, struct demand demand)
{
    return !shortfall(admission, space, demand) && !space_is_short(space) &&
           dirty_load(admission->dirty, space) < space->dirty_limit &&
           !background_is_behind(admission->background);
}

static bool is_ready_now(struct admission *admission, struct demand demand)
{
    struct space space = space_refresh(admission->accounting);

    return is_ready(admission, &space, demand);
}

bool admission_has_room(struct admission *admission, uint32_t growth)
{
    return is_ready_now(admission, (struct demand){.growth = growth});
}

/* A change that takes no space may be an unlink or a rename, which hold a directory's lock. */
static bool must_not_wait(struct admission *admission, const struct space *space,
                          struct demand demand)
{
    return (!demand.growth || demand.blocks_eviction) && evict_pending_bytes(admission->eviction) &&
           space_can_clean(space) && dirty_load(admission->dirty, space) < 2 * space->dirty_limit;
}

static uint64_t record_bytes(const struct admission *admission, const struct space *space)
{
    return space->used - (uint64_t)space->journal * admission->env->super.cluster_size;
}

/*
 * What fitted once fits again: a write may take the place of what was deleted, though the holes
 * are not yet worth cleaning and the journal has grown meanwhile.
 */
static bool refills(const struct admission *admission, const struct space *space,
                    struct demand demand)
{
    return record_bytes(admission, space) + demand.growth <= admission->high_water + REFILL_SLACK &&
           shortfall(admission, space, demand) <= admission->env->super.cluster_size / 2 &&
           space->free + 1 >= space->spare + space->commit_needs;
}

/* No task can help. A few spare clusters are there for changes that take no more space. */
static bool may_use_spare(struct admission *admission, struct demand demand)
{
    struct space space = space_refresh(admission->accounting);

    if (demand.growth)
        return refills(admission, &space, demand);
    return !space_is_critical(&space) && space_can_clean(&space);
}

static int refuse(struct admission *admission, int err)
{
    admission->env->counters.enospc += !err || err == -ENOSPC;
    return err ? err : -ENOSPC;
}

static int admit(struct admission *admission, const struct space *space, struct demand demand)
{
    admission->high_water =
        MAX(admission->high_water, record_bytes(admission, space) + demand.growth);
    background_note_space(admission->background, space);
    return 0;
}

/* In milliseconds. */
struct waits {
    unsigned for_pending, in_grace;
    bool asked_again;
};

/*
 * No task can help, but references that are on their way back may. The kernel's FORGET for a file
 * that was just unlinked or closed can arrive after the write that followed it.
 */
static bool await_references(struct admission *admission, struct demand *demand,
                             struct waits *waits)
{
    if (admission->env->threadless || !admission->env->hooks.reclaim || !demand->growth)
        return false;
    if (!admission->eviction->pending_bytes && !waits->asked_again) {
        waits->asked_again = true;
        evict_ask_again(admission->eviction);
    }

    struct space space = space_refresh(admission->accounting);
    uint64_t wanted = shortfall(admission, &space, *demand) ?: demand->growth;
    if (admission->eviction->pending_bytes) {
        /* Somebody may hold a directory's lock while waiting for this caller's file. */
        demand->blocks_eviction |= ++waits->for_pending == PATIENCE_MS;
        if (demand->blocks_eviction && waits->for_pending > 2 * PATIENCE_MS)
            return false;
    } else if (!space_could_free(admission->tree->unevictable.referenced_bytes, wanted) ||
               ++waits->in_grace > GRACE_MS) {
        return false;
    }
    env_sleep(admission->env, MILLISECOND);
    return true;
}

static int make_room(struct admission *admission, struct demand demand)
{
    struct waits waits = {0};

    if (admission->env->config.read_only)
        return -EROFS;
    for (;;) {
        struct space space = space_refresh(admission->accounting);

        if (is_ready(admission, &space, demand) || must_not_wait(admission, &space, demand))
            return admit(admission, &space, demand);
        if (!write_lock_or_wait(admission->env))
            continue;
        int result =
            background_task_for_caller(admission->background, shortfall(admission, &space, demand));
        write_unlock(admission->env);
        if (result > 0 || is_ready_now(admission, demand))
            continue;
        if ((!result || !demand.growth) && may_use_spare(admission, demand))
            return 0;
        if (result < 0 || !await_references(admission, &demand, &waits))
            return refuse(admission, result);
    }
}

void admission_start(struct admission *admission)
{
    struct space space = space_refresh(admission->accounting);

    admission->high_water = record_bytes(admission, &space);
}

int admission_make_room(struct admission *admission, uint32_t growth)
{
    return make_room(admission, (struct demand){.growth = growth});
}

int admission_make_room_for_name(struct admission *admission, uint32_t growth)
{
    return make_room(admission, (struct demand){.growth = growth, .blocks_eviction = true});
}

bool admission_is_too_large(struct admission *admission, uint64_t size)
{
    return size > admission->env->super.cluster_size &&
           size > space_refresh(admission->accounting).refuse_above;
}
