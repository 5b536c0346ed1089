/* Opens and closes a volume for the passes. */
#include "offline/checker.h"

#include "names/embed.h"

struct checker *offline_new(const struct device_set *set, const char *state,
                            const struct offline_hooks *hooks)
{
    struct checker *checker = must_alloc(sizeof(*checker));

    *checker = (struct checker){.set = set, .state = state, .hooks = *hooks};
    return checker;
}

void offline_free(struct checker *checker)
{
    if (!checker)
        return;
    ASSERT(!checker->volume);
    map_clear(&checker->found.damaged_clusters);
    map_clear(&checker->found.sound_records);
    vector_free(&checker->found.bad_headers);
    vector_free(&checker->found.damaged);
    free(checker);
}

static void on_log(void *context, int priority, const char *message)
{
    const struct checker *checker = context;

    (void)priority;
    checker->hooks.log(checker->hooks.context, message);
}

static void on_progress(void *checker, uint64_t done, uint64_t total)
{
    checker_progress(checker, STAGE_REPLAY, done, total);
}

static int64_t fixed_time(const struct clock *clock)
{
    (void)clock;
    return SECOND;
}

int offline_open(struct checker *checker, unsigned flags, struct ucfs_error *error)
{
    /* Recovery stamps the directories it changes, and two read-only openings must agree. */
    static const struct clock stopped = {fixed_time, fixed_time};
    const struct ucfs_hooks hooks = {.context = checker, .log = on_log, .progress = on_progress};
    struct device *borrowed[UCFS_DEVICES_MAX];
    struct embedding embedding = {
        .devices = borrowed,
        .device_count = checker->set->count,
        .clock = flags & OFFLINE_WRITABLE ? &system_clock : &stopped,
        .threadless = true,
    };
    char options[PATH_MAX + 64];

    ASSERT(!checker->volume);
    snprintf(options, sizeof(options), "mem=64M,warm=off,degraded,%s%s%s%s",
             flags & OFFLINE_WRITABLE ? "rw" : "ro",
             flags & OFFLINE_WITHOUT_SNAPSHOT ? ",rebuild" : "", checker->state ? ",state=" : "",
             checker->state ? checker->state : "");
    devices_borrow(checker->set, borrowed);

    int err = volume_open(&embedding, options, &hooks, &checker->volume, error);
    if (err)
        return err;
    volume_enter(checker->volume);
    checker->store = &checker->volume->store;
    return 0;
}

int offline_close(struct checker *checker)
{
    volume_leave(&checker->volume->cache, 0);

    int err = ucfs_close(checker->volume);
    checker->volume = NULL;
    checker->store = NULL;
    return err;
}

void offline_summarise(const struct checker *checker, struct volume_summary *summary)
{
    const struct store *store = checker->store;

    *summary = (struct volume_summary){
        .state_directory = store->snapshot.directory,
        .snapshot_unusable = store->env.counters.snapshot_errors,
        .snapshot_in_use = store->snapshot.status != SNAPSHOT_ABSENT,
        .rebuilt = store->env.counters.rebuilds,
        .files = store->index.count - 1,
    };
    for_each_table (table, &store->clusters)
        summary->online[summary->online_count++] = (struct member_usage){
            .index = table->device,
            .live_bytes = table->live_bytes,
            .clusters = table->count,
            .free = table->free,
            .journal = table->journal,
            .retired = table->retired,
        };
}
