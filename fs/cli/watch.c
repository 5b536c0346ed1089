#include "watch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "loop.h"
#include "text.h"
#include "walk.h"

#define EVENTS (IN_CLOSE | IN_MOVED_TO | IN_CREATE | IN_ONLYDIR | IN_EXCL_UNLINK)
#define LIMIT_FILE "/proc/sys/user/max_inotify_watches" /* fs.inotify's, for this namespace */
#define WATCHES_MAX 131072
#define REWALK_SECONDS 300
#define DRAIN_ROUNDS 64 /* a busy proxy must not keep us from its log */

/* Half of the user's allowance: other programs need theirs. */
static long allowance(void)
{
    FILE *file = fopen(LIMIT_FILE, "re");
    char text[32];
    long half = file && fgets(text, sizeof(text), file) ? strtol(text, NULL, 10) / 2 : WATCHES_MAX;

    if (file)
        fclose(file);
    return half < WATCHES_MAX ? half : WATCHES_MAX;
}

static int add_watch(const struct watch *watch, int directory, const char *beside)
{
    char path[64];

    snprintf(path, sizeof(path), "/proc/self/fd/%d%s", directory, beside);
    return inotify_add_watch(watch->events, path, EVENTS);
}

static void forget(struct watch *watch, uint64_t descriptor)
{
    if (!recent_get(&watch->directories, descriptor))
        return;
    inotify_rm_watch(watch->events, (int)descriptor);
    recent_remove(&watch->directories, descriptor);
    watch->room++;
}

static void warn_once(struct watch *watch)
{
    if (!watch->warned)
        complain("too many directories to watch, so some hints will be missed; raise "
                 "fs.inotify.max_user_watches, or give the proxy fewer directory levels");
    watch->warned = true;
}

/* Apache makes a directory for nearly every object. The idlest leaves make way for new ones. */
static void watch_directory(void *context, int directory, const char *path)
{
    struct watch *watch = context;

    if (*path) /* this only looks up the parent's descriptor */
        recent_pin(&watch->directories, (uint64_t)add_watch(watch, directory, "/.."));

    int descriptor = add_watch(watch, directory, "");
    if (descriptor < 0) {
        if (errno == ENOSPC)
            warn_once(watch);
        return;
    }

    const char *known = recent_get(&watch->directories, (uint64_t)descriptor);
    if (known && !strcmp(known, path))
        return;
    watch->room -= !known;
    memcpy(recent_put(&watch->directories, (uint64_t)descriptor, strlen(path) + 1), path,
           strlen(path) + 1);
    if (watch->room < 0) {
        warn_once(watch);
        forget(watch, recent_oldest(&watch->directories));
    }
}

static enum status report_file(void *context, int directory, const char *name, const char *path)
{
    const struct watch *watch = context;

    (void)directory, (void)name;
    watch->used(watch->context, path);
    return STATUS_OK;
}

static void watch_all(struct watch *watch)
{
    walk(watch->root, "", &(struct walker){.directory = watch_directory, .context = watch});
    watch->overflowed = false;
    watch->walked = monotonic_seconds();
}

bool watch_start(struct watch *watch)
{
    watch->events = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (watch->events < 0) {
        complain("cannot use inotify: %s; raise fs.inotify.max_user_instances", strerror(errno));
        return false;
    }
    watch->room = allowance();
    recent_init(&watch->directories, SIZE_MAX);
    feed_open(&watch->feed, watch->root);
    watch_all(watch);
    return true;
}

static void handle(struct watch *watch, const struct inotify_event *event)
{
    const char *directory = recent_get(&watch->directories, (uint64_t)event->wd);
    char path[PATH_MAX];

    if (event->mask & IN_Q_OVERFLOW)
        watch->overflowed = true;
    if (event->mask & IN_IGNORED)
        forget(watch, (uint64_t)event->wd);
    else if (!directory || !event->len || !join_path(path, directory, event->name))
        return;
    else if (!(event->mask & (IN_ISDIR | IN_CREATE)))
        watch->used(watch->context, path);
    else if ((event->mask & IN_ISDIR) && !(event->mask & IN_CLOSE))
        /* Files may have arrived before the new directory's watch. */
        walk(watch->root, path, &(struct walker){watch_directory, report_file, watch});
}

void watch_drain(struct watch *watch)
{
    _Alignas(struct inotify_event) char buffer[64 << 10];
    ssize_t length;

    feed_drain(&watch->feed, watch->used, watch->context);
    for (int round = 0;
         round < DRAIN_ROUNDS && (length = read(watch->events, buffer, sizeof(buffer))) > 0;
         round++) {
        for (const char *at = buffer; at < buffer + length;) {
            const struct inotify_event *event = (const void *)at;

            handle(watch, event);
            at += sizeof(*event) + event->len;
        }
    }
    /* New directories may have been missed. The walk's own events can overflow again: not often. */
    if (watch->overflowed && monotonic_seconds() > watch->walked + REWALK_SECONDS)
        watch_all(watch);
}

void watch_stop(struct watch *watch)
{
    feed_close(&watch->feed);
    close(watch->events);
    recent_free(&watch->directories);
}
