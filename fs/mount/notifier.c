#include "notifier.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "log.h"

#define LANE_BYTES_MAX (256 * 1024)

enum subject {
    ATTRIBUTES,
    NAME
};

struct notice {
    STAILQ_ENTRY(notice) link;
    fuse_ino_t ino; /* of the directory, for a NAME */
    enum subject subject;
    char name[];
};

/* A queue and the thread that empties it. */
struct lane {
    pthread_mutex_t lock; /* guards the queue, `bytes` and `open` */
    pthread_cond_t changed;
    STAILQ_HEAD(, notice) queue;
    size_t bytes;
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

static size_t notice_size(const char *name)
{
    return sizeof(struct notice) + strlen(name) + 1;
}

static void post(enum subject subject, fuse_ino_t ino, const char *name)
{
    struct lane *lane = &lanes[subject == ATTRIBUTES ? WAITING_LANES : ino % WAITING_LANES];
    size_t size = notice_size(name);
    struct notice *notice;

    pthread_mutex_lock(&lane->lock);
    if (lane->open && lane->bytes + size <= LANE_BYTES_MAX && (notice = malloc(size))) {
        notice->ino = ino;
        notice->subject = subject;
        memcpy(notice->name, name, size - sizeof(*notice));
        STAILQ_INSERT_TAIL(&lane->queue, notice, link);
        lane->bytes += size;
        pthread_cond_signal(&lane->changed);
    }
    pthread_mutex_unlock(&lane->lock);
}

/* The usual failure is that the kernel has dropped the thing already. */
static void deliver(struct fuse_session *session, const struct notice *notice)
{
    if (notice->subject == NAME)
        fuse_lowlevel_notify_inval_entry(session, notice->ino, notice->name, strlen(notice->name));
    else
        fuse_lowlevel_notify_inval_inode(session, notice->ino, -1, 0);
}

static void *run_lane(void *argument)
{
    struct lane *lane = argument;

    pthread_mutex_lock(&lane->lock);
    while (lane->open || !STAILQ_EMPTY(&lane->queue)) {
        struct notice *notice = STAILQ_FIRST(&lane->queue);

        if (!notice) {
            pthread_cond_wait(&lane->changed, &lane->lock);
            continue;
        }
        STAILQ_REMOVE_HEAD(&lane->queue, link);
        lane->bytes -= notice_size(notice->name);
        if (lane->open) {
            pthread_mutex_unlock(&lane->lock);
            deliver(lane->session, notice);
            pthread_mutex_lock(&lane->lock);
        }
        free(notice);
    }
    pthread_mutex_unlock(&lane->lock);
    return NULL;
}

static bool open_lane(struct lane *lane, struct fuse_session *session)
{
    pthread_mutex_lock(&lane->lock);
    STAILQ_INIT(&lane->queue);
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

int notifier_start(struct fuse_session *session)
{
    for (unsigned i = 0; i < LANES; i++)
        if (!open_lane(&lanes[i], session))
            return fail("cannot start a thread; raise the limit on processes or memory");
    return 0;
}

void notifier_stop(void)
{
    for (unsigned i = 0; i < LANES; i++)
        close_lane(&lanes[i]);
}

void notifier_drop_attributes(fuse_ino_t ino)
{
    post(ATTRIBUTES, ino, "");
}

void notifier_drop_name(fuse_ino_t parent, const char *name)
{
    post(NAME, parent, name);
}
