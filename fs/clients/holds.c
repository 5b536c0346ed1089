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

/* Names that the kernel is asking for, or knows to be absent. */
struct claims {
    uint8_t counts[BUCKETS];
    struct {
        int64_t until;
        uint32_t bucket;
    } absent[ABSENT_MAX];                 /* a queue; each has a claim */
    atomic_uint first_absent, absent_end; /* these count up */
};

static struct {
    pthread_mutex_t lock; /* guards the rest, and changes to the board's marks */
    struct kept_table chunks, claims_table;
    struct claims *claims;
} holds = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .chunks = KEPT_TABLE(KEY_HOLDS, CHUNK_INODES * sizeof(struct hold),
                         (UINT64_C(1) << 32) / CHUNK_INODES),
    .claims_table = KEPT_TABLE(KEY_NAMES_HELD, sizeof(struct claims), 1),
};

/* ---- With the lock held ---- */

static void mark(uint32_t bucket, int change)
{
    if (hub.board->watched[bucket] != UINT8_MAX)
        hub.board->watched[bucket] += change;
}

static void claim(uint32_t bucket, int change)
{
    if (holds.claims->counts[bucket] != UINT8_MAX)
        holds.claims->counts[bucket] += change;
}

static uint32_t attributes_bucket(uint32_t ino)
{
    return bucket_of(directory_key(ino), ATTRIBUTES);
}

/* NULL if the kernel has never held an inode near this one. */
static struct hold *find_hold(uint32_t ino)
{
    struct hold *chunk = kept_table_find(&holds.chunks, ino / CHUNK_INODES);

    return chunk ? &chunk[ino % CHUNK_INODES] : NULL;
}

static struct hold *hold_of(uint32_t ino)
{
    struct hold *chunk = kept_table_make(&holds.chunks, ino / CHUNK_INODES);

    /* As the library does: a crash is recovered from, and a forgotten hold is not. */
    if (!chunk)
        abort();
    return &chunk[ino % CHUNK_INODES];
}

/* Adds the new marks, stores the hold at one stroke, and only then takes the old marks off. */
static void change(struct hold *hold, uint32_t ino, struct hold next)
{
    struct hold old = *hold;

    if (next.lookups)
        mark(next.bucket, +1);
    if (next.attributes && !old.attributes)
        mark(attributes_bucket(ino), +1);
    *hold = next;
    if (old.lookups)
        mark(old.bucket, -1);
    if (old.attributes && !next.attributes)
        mark(attributes_bucket(ino), -1);
}

static unsigned absent_count(void)
{
    return holds.claims->absent_end - holds.claims->first_absent;
}

static void expire_absent(int64_t now)
{
    struct claims *claims = holds.claims;

    while (absent_count() && claims->absent[claims->first_absent % ABSENT_MAX].until < now) {
        uint32_t bucket = claims->absent[claims->first_absent++ % ABSENT_MAX].bucket;

        claim(bucket, -1);
        mark(bucket, -1);
    }
}

/* ---- Names ---- */

int holds_init(void)
{
    holds.claims = kept_table_make(&holds.claims_table, 0);
    return holds.claims ? 0 : -ENOMEM;
}

void holds_destroy(void)
{
    kept_table_close(&holds.chunks);
    kept_table_close(&holds.claims_table);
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

    bool fits = absent_count() < ABSENT_MAX;
    if (fits) {
        unsigned at = holds.claims->absent_end % ABSENT_MAX;

        holds.claims->absent[at].until = now + (ABSENT_SECONDS + ABSENT_MARGIN_SECONDS) * SECONDS;
        holds.claims->absent[at].bucket = bucket;
        mark(bucket, +1);
        claim(bucket, +1);
        holds.claims->absent_end++;
    }
    pthread_mutex_unlock(&holds.lock);
    return fits ? ABSENT_SECONDS : 0;
}

void holds_expire_absent(void)
{
    if (!absent_count())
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
    bool held = holds.claims->counts[bucket] || (hold && hold->lookups);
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
    unsigned lookups = hold->lookups + (hold->lookups < LOOKUPS_MAX);
    change(hold, ino, (struct hold){bucket, lookups, hold->attributes});
    pthread_mutex_unlock(&holds.lock);
}

void holds_move(uint32_t ino, uint32_t bucket)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold && hold->lookups)
        change(hold, ino, (struct hold){bucket, hold->lookups, hold->attributes});
    pthread_mutex_unlock(&holds.lock);
}

void holds_forget(uint32_t ino, uint64_t references)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold && hold->lookups < LOOKUPS_MAX) {
        struct hold fewer = {hold->bucket, hold->lookups - references, hold->attributes};

        change(hold, ino, references < hold->lookups ? fewer : (struct hold){0});
    }
    pthread_mutex_unlock(&holds.lock);
}

void holds_reset(uint32_t ino)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = find_hold(ino);
    if (hold)
        change(hold, ino, (struct hold){0});
    pthread_mutex_unlock(&holds.lock);
}

/* ---- Directories' attributes ---- */

static bool set_attributes(uint32_t ino, bool cached)
{
    pthread_mutex_lock(&holds.lock);

    struct hold *hold = cached ? hold_of(ino) : find_hold(ino);
    bool changes = hold && hold->attributes != cached;
    if (changes)
        change(hold, ino, (struct hold){hold->bucket, hold->lookups, cached});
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
