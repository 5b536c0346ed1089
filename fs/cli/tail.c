#include "tail.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "loop.h"
#include "text.h"

#define PIPE_TIMEOUT 0.2 /* seconds; a stop signal must not go unnoticed for long */

static void set_mark(struct tail *tail)
{
    off_t offset = lseek(tail->file, 0, SEEK_CUR);
    off_t length = offset < TAIL_MARK ? offset : TAIL_MARK;
    ssize_t got = offset > 0 ? pread(tail->file, tail->mark, (size_t)length, offset - length) : 0;

    tail->mark_length = got > 0 ? (size_t)got : 0;
}

/* The size alone would not tell: a busy log may be past our place again before we look. */
static bool was_truncated(const struct tail *tail)
{
    off_t offset = lseek(tail->file, 0, SEEK_CUR), length = (off_t)tail->mark_length;
    char now[TAIL_MARK];

    return offset > 0 &&
           (!length || pread(tail->file, now, (size_t)length, offset - length) != length ||
            memcmp(now, tail->mark, (size_t)length) != 0);
}

static bool is_growing(const struct tail *tail)
{
    return tail->follow && lseek(tail->file, 0, SEEK_CUR) >= 0;
}

/* A failure only makes the follower later, since it also looks from time to time. */
static void watch_file(struct tail *tail)
{
    char path[64];

    snprintf(path, sizeof(path), "/proc/self/fd/%d", tail->file);
    inotify_rm_watch(tail->news, tail->watch);
    tail->watch = inotify_add_watch(tail->news, path, IN_MODIFY);
}

static void clear_news(const struct tail *tail)
{
    char events[16 * sizeof(struct inotify_event)];

    while (read(tail->news, events, sizeof(events)) == sizeof(events))
        continue;
}

bool tail_open(struct tail *tail, const char *path, bool follow)
{
    tail->path = path;
    tail->follow = follow;
    tail->reader.skips_holes = true;
    tail->file = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    if (tail->file < 0) {
        complain("cannot open %s: %s", path, strerror(errno));
        return false;
    }
    tail->news = tail->file;
    tail->watch = -1;
    if (is_growing(tail)) {
        tail->news = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        watch_file(tail);
    }
    if (follow && lseek(tail->file, 0, SEEK_END) > 0) {
        set_mark(tail);
        if (tail->mark_length && tail->mark[tail->mark_length - 1] != '\n')
            log_reader_skip_line(&tail->reader);
    }
    return true;
}

static void pass_line(struct tail *tail, tail_visitor *visit, void *context)
{
    struct access_log_entry entry;
    enum access_log_verdict verdict = log_reader_parse(&tail->reader, &entry);

    visit(context, verdict, &entry);
}

static void pass_lines(struct tail *tail, size_t length, tail_visitor *visit, void *context)
{
    for (size_t i = 0; i < length; i++)
        if (log_reader_put(&tail->reader, tail->buffer[i]))
            pass_line(tail, visit, context);
}

static void finish_file(struct tail *tail, tail_visitor *visit, void *context)
{
    if (log_reader_end(&tail->reader))
        pass_line(tail, visit, context);
    tail->mark_length = 0;
}

/* The proxy writes to a renamed log until it is told to reopen: stay while the new one is empty. */
static int open_successor(const struct tail *tail)
{
    struct stat ours, named;

    if (tail->file == STDIN_FILENO || fstat(tail->file, &ours) || stat(tail->path, &named) ||
        !named.st_size || (named.st_ino == ours.st_ino && named.st_dev == ours.st_dev))
        return -1;
    return open(tail->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
}

enum tail_state tail_read(struct tail *tail, tail_visitor *visit, void *context)
{
    bool growing = is_growing(tail);

    if (growing)
        clear_news(tail);
    if (!wait_for_input(tail->file, tail->follow ? 0 : PIPE_TIMEOUT))
        return TAIL_IDLE;
    if (growing && was_truncated(tail)) {
        finish_file(tail, visit, context);
        lseek(tail->file, 0, SEEK_SET);
    }

    /* Look before reading, or the old log's last lines could slip in between. */
    int successor = growing ? open_successor(tail) : -1;
    ssize_t got = read(tail->file, tail->buffer, sizeof(tail->buffer));
    if (got < 0)
        complain("cannot read %s: %s", tail->path, strerror(errno));
    if (successor >= 0)
        close(got ? successor : tail->file);
    if (got < 0)
        return TAIL_FAILED;
    if (got > 0) {
        set_mark(tail);
        pass_lines(tail, (size_t)got, visit, context);
        return growing && successor < 0 && (size_t)got < sizeof(tail->buffer) ? TAIL_IDLE
                                                                              : TAIL_MORE;
    }
    if (growing && successor < 0)
        return TAIL_IDLE;
    finish_file(tail, visit, context);
    tail->file = successor;
    if (growing)
        watch_file(tail);
    return growing ? TAIL_MORE : TAIL_ENDED;
}
