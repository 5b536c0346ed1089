/* What the calls that name a file share: coming into the library, and passing a call on. */
#include <sys/sysmacros.h>

#include "preload.h"

bool is_empty_path(const char *path)
{
    return !path || !*path;
}

static bool names_a_descriptor(const char *path)
{
    return !strncmp(path, "/dev/fd", strlen("/dev/fd")) ||
           (!strncmp(path, "/proc/", strlen("/proc/")) && strstr(path, "/fd"));
}

/* With the lock dropped, since the path could be anywhere. */
static void publish_if_on_mount(int directory, const char *path)
{
    struct statx status;

    lock_drop();

    int err = statx(directory, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &status);
    lock_take();
    if (!err && S_ISDIR(status.stx_mode))
        publish_on(makedev(status.stx_dev_major, status.stx_dev_minor));
}

/*
 * The path is not one that we serve, but may lead to our files by another way. `as_directory`: the
 * call could list, move or remove one, which is worth a system call to find out.
 */
static void before_other_path(int directory, const char *path, bool as_directory)
{
    bool is_relative = *path != '/';
    bool to_descriptor = any_openings() && names_a_descriptor(path);
    bool to_draft =
        any_drafts() && (is_relative || as_directory || is_name_of_draft(last_name(path)));

    if (is_relative)
        before_descriptor(directory);
    if ((!to_descriptor && !to_draft) || !enter())
        return;
    if (to_descriptor)
        for_each_session(escape_all);
    publish_any_named(last_name(path));
    if (to_draft && is_relative)
        publish_if_on_mount(directory, "");
    if (to_draft && as_directory)
        publish_if_on_mount(directory, path);
    leave(0);
}

bool target_begin_inside(int directory, const char *path, bool checking, struct target *target)
{
    if (!may_be_inside(directory, path))
        return false;

    uid_t user = checking ? paths_check() : UNCHECKED;
    if (!enter())
        return false;
    if (!resolve(path, user, target))
        return leave(false);
    publish_above(target);
    return true;
}

bool target_begin(int directory, const char *path, struct target *target)
{
    if (path && target_begin_inside(directory, path, true, target))
        return true;
    if (path)
        before_other_path(directory, path, false);
    return false;
}

long target_end(const struct target *target, long result)
{
    session_put(target->session);
    return leave(result);
}

long target_result(const struct target *target, int verdict)
{
    /* A link in the path could lead to any draft. */
    if (verdict == FALLBACK_PATH || verdict == FALLBACK_DENIED)
        publish_all(target->session);
    else if (verdict > 0)
        publish_beneath(target->session, target->path);
    return verdict > 0 || verdict == -ENOTCONN || verdict == -ENOMEM ? PASS : verdict;
}

long target_pass(const struct target *target)
{
    struct exchange exchange = {.kind = CALL_STAT};

    publish_beneath(target->session, target->path);
    if (!TAILQ_EMPTY(&target->session->drafts))
        target_result(target, directories_call(target, &exchange));
    return PASS;
}

void before_path(int directory, const char *path)
{
    struct target target;

    if (!path)
        before_descriptor(directory);
    else if (any_drafts() && target_begin_inside(directory, path, false, &target))
        target_end(&target, target_pass(&target));
    else
        before_other_path(directory, path, true);
}

struct file *draft_at(const struct target *target)
{
    struct file *file = file_find(target);

    return file && file->kind == FILE_DRAFT ? file : NULL;
}

/* ---- Names that the kernel holds: it answers for those sooner than the daemon could ---- */

static bool is_held(const struct target *target)
{
    const struct session *session = target->session;
    size_t at = (target->hash >> 32) % TAGS;

    return session->held[at].tag == (uint32_t)target->hash &&
           session->board->watched[session->held[at].bucket];
}

int target_call(const struct target *target, struct exchange *exchange)
{
    struct session *session = target->session;
    size_t at = (target->hash >> 32) % TAGS;

    if (is_held(target)) {
        fall_back(session, FALLBACK_HELD);
        return FALLBACK_HELD;
    }
    exchange->may_unlock = true;

    int verdict = directories_call(target, exchange);
    if (verdict == FALLBACK_HELD || verdict == FALLBACK_LARGE) {
        session->held[at].tag = target->hash;
        session->held[at].bucket = exchange->reply.bucket % BUCKETS;
    }
    return verdict;
}
