#include "notifier.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "log.h"

#define WORD_BITS 64

struct name_notice {
    STAILQ_ENTRY(name_notice) link;
    fuse_ino_t parent;
    char name[];
};

/* A bit for each inode number: a sweep may ask about millions at once. */
struct inode_set {
    uint64_t *words;
    size_t length;
    size_t cursor; /* where to look first; numbers mostly come in ascending order */
    size_t count;
};

/* Notices, and the thread that delivers them. */
struct lane {
    pthread_mutex_t lock; /* guards the notices and `open` */
    pthread_cond_t changed;
    STAILQ_HEAD(, name_notice) names;
    struct inode_set attributes;
    bool open;
    pthread_t thread;
    struct fuse_session *session;
};

/*
 * Names wait for locks in the kernel, so they are spread over lanes, lest one busy
 * directory hold up all. Attributes never wait, and have the last lane to themselves.
 */
#define WAITING_LANES 4
#define LANES (WAITING_LANES + 1)
#define IDLE_LANE                                                              \
    {                                                                          \
        .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER \
    }

static struct lane lanes[LANES] = {[0 ... LANES - 1] = IDLE_LANE};

/* Lock order: this, the volume's own, a lane's. */
static pthread_mutex_t volume_lock = PTHREAD_MUTEX_INITIALIZER;
static struct ucfs *served_volume; /* NULL once it is left */

/* As the library does: a crash is recovered from, and a lost notice is not. */
static void *must_have(void *memory)
{
    if (!memory) {
        log_message(LOG_CRIT, "out of memory");
        abort();
    }
    return memory;
}

/* ---- Attributes ---- */

static void inode_set_add(struct inode_set *set, fuse_ino_t ino)
{
    size_t at = ino / WORD_BITS;
    uint64_t bit = 1ULL << ino % WORD_BITS;

    if (at >= set->length) {
        size_t length = 2 * at + 1;

        set->words = must_have(reallocarray(set->words, length, sizeof(*set->words)));
        memset(set->words + set->length, 0, (length - set->length) * sizeof(*set->words));
        set->length = length;
    }
    if (!set->count)
        set->cursor = at;
    set->count += !(set->words[at] & bit);
    set->words[at] |= bit;
}

/* Takes a word's worth from a set that is not empty: the inodes from *first on. */
static uint64_t inode_set_take(struct inode_set *set, fuse_ino_t *first)
{
    while (!set->words[set->cursor])
        set->cursor = (set->cursor + 1) % set->length;

    uint64_t word = set->words[set->cursor];
    *first = set->cursor * WORD_BITS;
    set->words[set->cursor] = 0;
    set->count -= __builtin_popcountll(word);
    set->cursor = (set->cursor + 1) % set->length;
    return word;
}

void notifier_drop_attributes(fuse_ino_t ino)
{
    struct lane *lane = &lanes[WAITING_LANES];

    pthread_mutex_lock(&lane->lock);
    if (lane->open) {
        inode_set_add(&lane->attributes, ino);
        pthread_cond_signal(&lane->changed);
    }
    pthread_mutex_unlock(&lane->lock);
}

/* With the lock held. The usual failure is that the kernel has dropped the inode already. */
static void deliver_attributes(struct lane *lane)
{
    fuse_ino_t first;
    uint64_t word = inode_set_take(&lane->attributes, &first);

    pthread_mutex_unlock(&lane->lock);
    for (; word; word &= word - 1)
        fuse_lowlevel_notify_inval_inode(lane->session, first + __builtin_ctzll(word), -1, 0);
    pthread_mutex_lock(&lane->lock);
}

/* ---- Names ---- */

void notifier_drop_name(fuse_ino_t parent, const char *name)
{
    struct lane *lane = &lanes[parent % WAITING_LANES];
    size_t size = strlen(name) + 1;

    pthread_mutex_lock(&lane->lock);
    if (lane->open) {
        struct name_notice *notice = must_have(malloc(sizeof(*notice) + size));

        notice->parent = parent;
        memcpy(notice->name, name, size);
        STAILQ_INSERT_TAIL(&lane->names, notice, link);
        pthread_cond_signal(&lane->changed);
    }
    pthread_mutex_unlock(&lane->lock);
}

static struct name_notice *take_name(struct lane *lane)
{
    struct name_notice *notice = STAILQ_FIRST(&lane->names);

    STAILQ_REMOVE_HEAD(&lane->names, link);
    return notice;
}

/* With the lock held. The usual failure is that the kernel has dropped the name already. */
static void deliver_name(struct lane *lane)
{
    struct name_notice *notice = take_name(lane);

    pthread_mutex_unlock(&lane->lock);
    fuse_lowlevel_notify_inval_entry(lane->session, notice->parent, notice->name,
                                     strlen(notice->name));
    pthread_mutex_lock(&volume_lock);
    if (served_volume)
        ucfs_reclaim_done(served_volume, notice->parent, notice->name);
    pthread_mutex_unlock(&volume_lock);
    free(notice);
    pthread_mutex_lock(&lane->lock);
}

/* ---- Lanes ---- */

static void *run_lane(void *argument)
{
    struct lane *lane = argument;

    pthread_mutex_lock(&lane->lock);
    while (lane->open) {
        if (!STAILQ_EMPTY(&lane->names))
            deliver_name(lane);
        else if (lane->attributes.count)
            deliver_attributes(lane);
        else
            pthread_cond_wait(&lane->changed, &lane->lock);
    }
    while (!STAILQ_EMPTY(&lane->names))
        free(take_name(lane));
    free(lane->attributes.words);
    lane->attributes = (struct inode_set){0};
    pthread_mutex_unlock(&lane->lock);
    return NULL;
}

static bool open_lane(struct lane *lane, struct fuse_session *session)
{
    pthread_mutex_lock(&lane->lock);
    STAILQ_INIT(&lane->names);
    lane->session = session;
    bool open = lane->open = pthread_create(&lane->thread, NULL, run_lane, lane) == 0;
    pthread_mutex_unlock(&lane->lock);
    return open;
}

static void close_lane(struct lane *lane)
{
    pthread_mutex_lock(&lane->lock);
    bool was_open = lane->open;
    lane->open = false;
    pthread_cond_signal(&lane->changed);
    pthread_mutex_unlock(&lane->lock);
    if (was_open)
        pthread_join(lane->thread, NULL);
}

static void set_volume(struct ucfs *volume)
{
    pthread_mutex_lock(&volume_lock);
    served_volume = volume;
    pthread_mutex_unlock(&volume_lock);
}

int notifier_start(struct fuse_session *session, struct ucfs *volume)
{
    set_volume(volume);
    for (unsigned i = 0; i < LANES; i++)
        if (!open_lane(&lanes[i], session))
            return fail("cannot start a thread; raise the limit on processes or memory");
    return 0;
}

void notifier_leave_volume(void)
{
    set_volume(NULL);
}

void notifier_stop(void)
{
    for (unsigned i = 0; i < LANES; i++)
        close_lane(&lanes[i]);
}
