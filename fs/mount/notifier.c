#include "notifier.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <unistd.h>

#include "clients.h"
#include "fatal.h"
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
struct notice_queue {
    pthread_mutex_t lock; /* guards the notices and `open` */
    pthread_cond_t changed;
    STAILQ_HEAD(, name_notice) names;
    struct inode_set attributes;
    bool open;
    pthread_t thread;
    struct fuse_session *session;
};

/*
 * Names wait for locks in the kernel, so they are spread over queues, lest one busy
 * directory hold up all. Attributes wait only for an inode that is being freed. The last queue has
 * the names that have been delivered, of which the volume has yet to be told.
 */
enum {
    NAME_QUEUES = 4,
    ATTRIBUTE_QUEUE = NAME_QUEUES,
    DELIVERED_QUEUE,
    QUEUES
};

#define IDLE_QUEUE                                                             \
    {                                                                          \
        .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER \
    }

static struct notice_queue queues[QUEUES] = {[0 ... QUEUES - 1] = IDLE_QUEUE};

/* Lock order: this, the volume's own, a queue's. */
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
    struct notice_queue *queue = &queues[ATTRIBUTE_QUEUE];

    pthread_mutex_lock(&queue->lock);
    if (queue->open) {
        inode_set_add(&queue->attributes, ino);
        pthread_cond_signal(&queue->changed);
    }
    pthread_mutex_unlock(&queue->lock);
}

/* With the lock held. The usual failure is that the kernel has dropped the inode already. */
static void deliver_attributes(struct notice_queue *queue)
{
    fuse_ino_t first;
    uint64_t word = inode_set_take(&queue->attributes, &first);

    pthread_mutex_unlock(&queue->lock);
    fatal_begin_notice();
    for (; word; word &= word - 1)
        fuse_lowlevel_notify_inval_inode(queue->session, first + __builtin_ctzll(word), -1, 0);
    fatal_end_notice();
    pthread_mutex_lock(&queue->lock);
}

/* ---- Names ---- */

/* Takes over the notice. */
static void post_name(struct notice_queue *queue, struct name_notice *notice)
{
    pthread_mutex_lock(&queue->lock);
    if (queue->open) {
        STAILQ_INSERT_TAIL(&queue->names, notice, link);
        pthread_cond_signal(&queue->changed);
    } else {
        free(notice);
    }
    pthread_mutex_unlock(&queue->lock);
}

void notifier_drop_name(fuse_ino_t parent, const char *name)
{
    size_t size = strlen(name) + 1;
    struct name_notice *notice = must_have(malloc(sizeof(*notice) + size));

    notice->parent = parent;
    memcpy(notice->name, name, size);
    post_name(&queues[parent % NAME_QUEUES], notice);
}

static struct name_notice *take_name(struct notice_queue *queue)
{
    struct name_notice *notice = STAILQ_FIRST(&queue->names);

    STAILQ_REMOVE_HEAD(&queue->names, link);
    return notice;
}

/* With the lock held. The usual failure is that the kernel has dropped the name already. */
static void deliver_name(struct notice_queue *queue)
{
    struct name_notice *notice = take_name(queue);

    pthread_mutex_unlock(&queue->lock);
    fatal_begin_notice();
    fuse_lowlevel_notify_inval_entry(queue->session, notice->parent, notice->name,
                                     strlen(notice->name));
    fatal_end_notice();
    post_name(&queues[DELIVERED_QUEUE], notice);
    pthread_mutex_lock(&queue->lock);
}

/* With the lock held. */
static void note_delivered(struct notice_queue *queue)
{
    struct name_notice *notice = take_name(queue);

    pthread_mutex_unlock(&queue->lock);
    pthread_mutex_lock(&volume_lock);
    if (served_volume) {
        clients_reclaim(notice->parent, notice->name);
        ucfs_reclaim_done(served_volume, notice->parent, notice->name);
    }
    pthread_mutex_unlock(&volume_lock);
    free(notice);
    pthread_mutex_lock(&queue->lock);
}

/* ---- Queues ---- */

/*
 * A thread that waits for a lock in the kernel outlasts a kill, until a successor has answered the
 * holder. Meanwhile it must not keep the devices or the keeper's socket open. So it has a table of
 * descriptors to itself, and may use none but /dev/fuse: it does not log, or call the library.
 */
static void keep_only(int fd)
{
    close_range(fd + 1, ~0U, CLOSE_RANGE_UNSHARE);
    close_range(0, fd - 1, CLOSE_RANGE_UNSHARE);
}

static void *run_queue(void *argument)
{
    struct notice_queue *queue = argument;
    bool waits = queue != &queues[DELIVERED_QUEUE];

    if (waits)
        keep_only(fuse_session_fd(queue->session));
    pthread_mutex_lock(&queue->lock);
    while (queue->open) {
        if (STAILQ_EMPTY(&queue->names) && !queue->attributes.count)
            pthread_cond_wait(&queue->changed, &queue->lock);
        if (!STAILQ_EMPTY(&queue->names))
            (waits ? deliver_name : note_delivered)(queue);
        if (queue->attributes.count)
            deliver_attributes(queue);
    }
    while (!STAILQ_EMPTY(&queue->names))
        free(take_name(queue));
    free(queue->attributes.words);
    queue->attributes = (struct inode_set){0};
    pthread_mutex_unlock(&queue->lock);
    return NULL;
}

static bool open_queue(struct notice_queue *queue, struct fuse_session *session)
{
    pthread_mutex_lock(&queue->lock);
    STAILQ_INIT(&queue->names);
    queue->session = session;
    bool open = queue->open = pthread_create(&queue->thread, NULL, run_queue, queue) == 0;
    pthread_mutex_unlock(&queue->lock);
    return open;
}

static void close_queue(struct notice_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    bool was_open = queue->open;
    queue->open = false;
    pthread_cond_signal(&queue->changed);
    pthread_mutex_unlock(&queue->lock);
    if (was_open)
        pthread_join(queue->thread, NULL);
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
    for (unsigned i = QUEUES; i-- > 0;)
        if (!open_queue(&queues[i], session))
            return fail("cannot start a thread; raise the limit on processes or memory");
    return 0;
}

void notifier_leave_volume(void)
{
    set_volume(NULL);
}

void notifier_stop(void)
{
    for (unsigned i = 0; i < QUEUES; i++)
        close_queue(&queues[i]);
}
