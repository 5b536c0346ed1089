/*
 * What the kernel holds: for each inode, how many references and under which name. All counts stick
 * when they are full. That only sends clients to the mount, which is always right.
 */
#include <stdlib.h>

#include "hub.h"

#define CHUNK_INODES (1u << 16)
#define LOOKUPS_MAX ((1u << 11) - 1)

/* The kernel never says that it has dropped an absent name, so it may keep one only briefly. */
#define ABSENT_SECONDS 2
#define ABSENT_MARGIN_SECONDS 1
#define ABSENT_MAX 16384

struct hold {
    uint32_t bucket : 20; /* of its name, marked while there are lookups */
    uint32_t lookups : 11;
    uint32_t attributes : 1; /* of a directory: the kernel has them, and they are marked */
};

_Static_assert(BUCKETS == 1 << 20, "a hold has room for a bucket");

static struct {
    pthread_mutex_t lock; /* guards the rest, and changes to the board's marks */
    struct hold *chunks[(UINT64_C(1) << 32) / CHUNK_INODES];
    size_t chunk_limit;
    uint8_t claims[BUCKETS];
    struct {
        int64_t until;
        uint32_t bucket;
    } absent[ABSENT_MAX]; /* a queue; each has a claim */
    unsigned oldest_absent;
    atomic_uint absent_count;
} holds = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* ---- With the lock held ---- */

static void mark(uint32_t bucket, int change)
{
    if (hub.board->watched[bucket] != UINT8_MAX)
        hub.board->watched[bucket] += change;
}

static void claim(uint32_t bucket, int change)
{
    if (holds.claims[bucket] != UINT8_MAX)
        holds.claims[bucket] += change;
}

static uint32_t attributes_bucket(uint32_t ino)
{
    return bucket_of(directory_key(ino), ATTRIBUTES);
}

/* NULL if the kernel has never held an inode near this one. */
static struct hold *find_hold(uint32_t ino)
{
    struct hold *chunk = holds.chunks[ino / CHUNK_INODES];

    return chunk ? &chunk[ino % CHUNK_INODES] : NULL;
}

static struct hold *hold_of(uint32_t ino)
{
    size_t at = ino / CHUNK_INODES;

    /* As the library does: a crash is recovered from, and a forgotten hold is not. */
    if (!holds.chunks[at] && !(holds.chunks[at] = calloc(CHUNK_INODES, sizeof(struct hold))))
        abort();
    if (at >= holds.chunk_limit)
        holds.chunk_limit = at + 1;
    return &holds.chunks[at][ino % CHUNK_INODES];
}

static void move(struct hold *hold, uint32_t bucket)
{
    mark(bucket, +1);
    if (hold->lookups)
        mark(hold->bucket, -1);
    hold->bucket = bucket;
}

static void clear(struct hold *hold, uint32_t ino)
{
    if (hold->lookups)
        mark(hold->bucket, -1);
    if (hold->attributes)
        mark(attributes_bucket(ino), -1);
    if (hold->lookups || hold->attributes) /* so as not to touch a fresh page */
        *hold = (struct hold){0};
}

static void expire_absent(int64_t now)
{
    while (holds.absent_count && holds.absent[holds.oldest_absent].until < now) {
        claim(holds.absent[holds.oldest_absent].bucket, -1);
        mark(holds.absent[holds.oldest_absent].bucket, -1);
        holds.oldest_absent = (holds.oldest_absent + 1) % ABSENT_MAX;
        holds.absent_count--;
    }
}

/* ---- Names ---- */

void holds_destroy(void)
{
    for (; holds.chunk_limit; holds.chunk_limit--) {
        free(holds.chunks[holds.chunk_limit - 1]);
        holds.chunks[holds.chunk_limit - 1] = NULL;
    }
    expire_absent(INT64_MAX);
}

void mark_add(uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);
    mark(bucket, +1);
    pthread_mutex_unlock(&holds.lock);
}

void mark_remove(uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);
    mark(bucket, -1);
    pthread_mutex_unlock(&holds.lock);
}

void holds_claim(uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);
    claim(bucket, +1);
    pthread_mutex_unlock(&holds.lock);
}

void holds_end_claim(uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);
    claim(bucket, -1);
    mark(bucket, -1);
    pthread_mutex_unlock(&holds.lock);
}

double holds_add_absent(uint32_t bucket)
{
    int64_t now = steady_now();

    pthread_mutex_lock(&holds.lock);
    expire_absent(now);

    bool fits = holds.absent_count < ABSENT_MAX;
    if (fits) {
        unsigned at = (holds.oldest_absent + holds.absent_count++) % ABSENT_MAX;

        holds.absent[at].until = now + (ABSENT_SECONDS + ABSENT_MARGIN_SECONDS) * SECONDS;
        holds.absent[at].bucket = bucket;
        mark(bucket, +1);
        claim(bucket, +1);
    }
    pthread_mutex_unlock(&holds.lock);
    return fits ? ABSENT_SECONDS : 0;
}

void holds_expire_absent(void)
{
    if (!holds.absent_count)
        return;
    pthread_mutex_lock(&holds.lock);
    expire_absent(steady_now());
    pthread_mutex_unlock(&holds.lock);
}

bool kernel_holds(uint32_t bucket, uint32_t ino, _Atomic int32_t *verdict)
{
    if (!hub.board->watched[bucket])
        return false;
    pthread_mutex_lock(&holds.lock);

    const struct hold *hold = ino ? find_hold(ino) : NULL;
    bool held = holds.claims[bucket] || (hold && hold->lookups);
    if (held && verdict)
        *verdict = FALLBACK_HELD;
    pthread_mutex_unlock(&holds.lock);
    return held;
}

/* ---- Inodes ---- */

void holds_add(uint32_t ino, uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = hold_of(ino);
    move(hold, bucket);
    hold->lookups += hold->lookups < LOOKUPS_MAX;
    pthread_mutex_unlock(&holds.lock);
}

void holds_move(uint32_t ino, uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold && hold->lookups)
        move(hold, bucket);
    pthread_mutex_unlock(&holds.lock);
}

void holds_forget(uint32_t ino, uint64_t references)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold && hold->lookups < LOOKUPS_MAX) {
        if (references < hold->lookups)
            hold->lookups -= references;
        else
            clear(hold, ino);
    }
    pthread_mutex_unlock(&holds.lock);
}

void holds_reset(uint32_t ino)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold)
        clear(hold, ino);
    pthread_mutex_unlock(&holds.lock);
}

/* ---- Directories' attributes ---- */

static bool set_attributes(uint32_t ino, bool cached)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = cached ? hold_of(ino) : find_hold(ino);
    bool changes = hold && hold->attributes != cached;
    if (changes) {
        hold->attributes = cached;
        mark(attributes_bucket(ino), cached ? +1 : -1);
    }
    pthread_mutex_unlock(&holds.lock);
    return changes;
}

bool holds_add_attributes(uint32_t ino)
{
    return set_attributes(ino, true);
}

void holds_expire_attributes(uint32_t ino)
{
    pthread_mutex_lock(&holds.lock);

    const struct hold *hold = find_hold(ino);
    bool cached = hold && hold->attributes;
    pthread_mutex_unlock(&holds.lock);

    /* The mark stays until the kernel has been told, so that the client waits for that. */
    if (cached && hub.hooks.expire_attributes(ino))
        set_attributes(ino, false);
}
