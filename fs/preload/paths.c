/* The process's UCFS mounts, a session for each that is used, and which of them a path is in. */
#include <poll.h>

#include "mounts.h"
#include "preload.h"

#define MOUNTS_MAX 64
#define LOOK_AGAIN_TIME SECONDS /* for new mounts, and after a daemon has refused */

struct mount {
    const char *_Atomic point; /* never freed, as it is read without the lock */
    atomic_bool is_usable;
    dev_t device;
    struct session *session; /* or NULL */
    int64_t retry_at;
};

static struct mount mounts[MOUNTS_MAX];
static atomic_uint mount_count;
static atomic_int table_fd = -1; /* open only while a mount is in use; it shows every change */
static _Atomic int64_t look_again_at;
static atomic_bool table_has_changed;

/* Before the constructor, the caller may be a runtime that we need, such as a sanitizer. */
static atomic_bool is_off = true;

static atomic_bool cwd_is_outside;
static _Atomic uint64_t checked_cwd; /* the hash of one that is on its mount, and not under it */

static int64_t coarse_now(void)
{
    return clock_now(CLOCK_MONOTONIC_COARSE);
}

void paths_start(void)
{
    is_off = false;
}

void paths_note_chdir(void)
{
    cwd_is_outside = false;
    checked_cwd = 0;
}

/* ---- Sessions ---- */

void for_each_session(void (*visit)(struct session *session))
{
    for (unsigned i = 0; i < mount_count; i++)
        if (mounts[i].session)
            visit(mounts[i].session);
}

struct session *next_session_on(dev_t device, unsigned *cursor)
{
    while (*cursor < mount_count) {
        struct session *session = mounts[(*cursor)++].session;

        if (session && session->device == device)
            return session;
    }
    return NULL;
}

static void detach(struct mount *mount)
{
    struct session *session = mount->session;

    mount->retry_at = 0;
    if (!session)
        return;
    escape_all(session);
    /* The daemon will not take messages from a process that has become another. */
    channel_barrier(session);
    session_hang_up(session);
    while (session->kept_count)
        file_free(TAILQ_FIRST(&session->kept));
    publish_all(session); /* which now fails, and leaves each draft its error */
    mount->session = NULL;
    session_put(session);
}

void detach_all(void)
{
    for (unsigned i = 0; i < mount_count; i++)
        detach(&mounts[i]);
    hidden_close(&table_fd);
    look_again_at = 0;
    paths_note_chdir();
}

void detach_for_good(void)
{
    is_off = true;
    detach_all();
}

/* The shared memory is not here, and nor are the threads that were using a session. */
void forget_after_fork(void)
{
    descriptors_forget();
    files_forget_drafts();
    for (unsigned i = 0; i < mount_count; i++) {
        mounts[i].session = NULL;
        mounts[i].retry_at = 0;
    }
}

static struct session *session_of(struct mount *mount, uid_t user)
{
    const struct session *session = mount->session;

    /* A change of user by a bare system call would go unseen otherwise. */
    if (session && (session->is_dead || session->area->closed || session->uid != user))
        detach(mount);
    if (!mount->session && coarse_now() >= mount->retry_at) {
        mount->session = session_attach(mount->point, mount->device);
        mount->retry_at = coarse_now() + LOOK_AGAIN_TIME;
    }
    return mount->session;
}

/* ---- The mount table ---- */

static bool is_usable(const struct mount_table *table, const struct mount_entry *entry)
{
    return entry->is_ucfs && entry->is_writable && !mounts_are_covered(table, entry->device);
}

static const struct mount_entry *usable_entry_at(const struct mount_table *table, const char *point)
{
    for (size_t i = table->count; i-- > 0;)
        if (!strcmp(table->entries[i].point, point))
            return is_usable(table, &table->entries[i]) ? &table->entries[i] : NULL;
    return NULL;
}

static void add_mount(const char *point)
{
    struct mount *place = NULL;

    for (struct mount *mount = mounts; mount < mounts + mount_count; mount++) {
        if (!strcmp(mount->point, point))
            return;
        place = mount->is_usable ? place : mount;
    }
    if (mount_count < MOUNTS_MAX)
        place = &mounts[mount_count];

    const char *copy = place ? strdup(point) : NULL;
    if (!copy)
        return;
    place->point = copy;
    place->is_usable = true;
    mount_count += place == &mounts[mount_count];
}

static void update_mount(struct mount *mount, const struct mount_table *table)
{
    const struct mount_entry *entry = usable_entry_at(table, mount->point);
    struct session *session = mount->session;

    if (!entry || !session || !session_is_at(session, mount->point) || !channel_is_alive(session))
        detach(mount);
    mount->is_usable = entry;
    mount->device = entry ? entry->device : 0;
}

static int open_table(void)
{
    return open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
}

static void read_table(void)
{
    int fd = table_fd >= 0 ? table_fd : open_table();
    struct mount_table table = {0};

    look_again_at = coarse_now() + LOOK_AGAIN_TIME;
    if (fd >= 0)
        mounts_read(fd, &table);
    if (fd >= 0 && fd != table_fd)
        close(fd);
    for (size_t i = 0; i < table.count; i++)
        if (is_usable(&table, &table.entries[i]))
            add_mount(table.entries[i].point);
    for (unsigned i = 0; i < mount_count; i++)
        update_mount(&mounts[i], &table);
    mounts_free(&table);
    paths_note_chdir();
}

/* Each change shows only once. */
static void poll_table(void)
{
    int error = errno;

    if (poll(&(struct pollfd){.fd = table_fd, .events = POLLPRI}, 1, 0) > 0)
        table_has_changed = true;
    errno = error;
}

uid_t paths_check(void)
{
    poll_table();
    return geteuid();
}

/* False if changes cannot be followed. A mount that has turned read-only must be so at once. */
static bool follow_table(void)
{
    if (table_fd < 0) {
        if (!hide(open_table(), &table_fd))
            return false;
        read_table();
    } else if (table_has_changed && atomic_exchange(&table_has_changed, false)) {
        read_table();
    }
    return true;
}

static void look_for_mounts(void)
{
    int64_t now = coarse_now();

    if (now < look_again_at || !try_enter())
        return;
    poll_table();
    if (table_fd < 0)
        read_table();
    else
        follow_table();
    look_again_at = now + LOOK_AGAIN_TIME;
    leave(0);
}

/* ---- Paths ---- */

/* The innermost that an absolute path starts with. Needs no lock. */
static struct mount *mount_of(const char *path, const char **rest)
{
    struct mount *found = NULL;

    *rest = path;
    for (unsigned i = 0; i < mount_count; i++) {
        const char *point = mounts[i].point;
        size_t length = strlen(point);

        if (mounts[i].is_usable && path + length > *rest && !strncmp(path, point, length) &&
            (!path[length] || path[length] == '/')) {
            found = &mounts[i];
            *rest = path + length;
        }
    }
    return found;
}

bool may_be_inside(int directory, const char *path)
{
    const char *rest;

    if (is_off || is_inside() || (*path != '/' && directory != AT_FDCWD))
        return false;
    look_for_mounts();
    return *path == '/' ? mount_of(path, &rest) != NULL : mount_count && !cwd_is_outside;
}

/* Leaves out "." and doubled slashes. False if it does not fit. */
static bool append_names(struct target *target, size_t *used, const char *path)
{
    for (size_t length; *(path += strspn(path, "/")); path += length) {
        length = strcspn(path, "/");
        if (length == 1 && *path == '.')
            continue;
        if (*used + length + 2 > PATH_BYTES)
            return false;
        if (*used)
            target->path[(*used)++] = '/';
        memcpy(target->path + *used, path, length);
        *used += length;
    }
    target->path[*used] = '\0';
    return true;
}

static bool make_target(struct target *target, const char *first, const char *second)
{
    const char *last = last_name(*second ? second : first);
    size_t used = 0;

    /* Such an ending asks for a directory. */
    if (!*last || !strcmp(last, ".") || !append_names(target, &used, first) ||
        !append_names(target, &used, second) || !path_is_plain(target->path))
        return false;
    target_complete(target);
    return true;
}

/* A process that was there before the mount has the same path, and another directory. */
static bool is_on_mount(const struct session *session, const char *cwd)
{
    uint64_t hash = path_hash(cwd, strlen(cwd));

    if (checked_cwd != hash && session_is_at(session, "."))
        checked_cwd = hash;
    return checked_cwd == hash;
}

bool resolve(const char *path, uid_t user, struct target *target)
{
    bool checking = user != UNCHECKED;
    bool is_relative = *path != '/';
    char cwd[PATH_MAX];
    const char *rest;

    if (is_off || !*path || (checking && !follow_table()) ||
        (is_relative && !getcwd(cwd, sizeof(cwd))))
        return false;

    struct mount *mount = mount_of(is_relative ? cwd : path, &rest);
    struct session *session = target->session = !mount     ? NULL
                                                : checking ? session_of(mount, user)
                                                           : mount->session;
    if (is_relative && !mount)
        cwd_is_outside = true;
    if (!session || (is_relative && !is_on_mount(session, cwd)))
        return false;
    if (!make_target(target, rest, is_relative ? path : "")) {
        publish_all(session);
        fall_back(session, FALLBACK_PATH);
        return false;
    }
    session->users++;
    return true;
}

void publish_on(dev_t device)
{
    struct session *session;

    for (unsigned cursor = 0; (session = next_session_on(device, &cursor));)
        publish_all(session);
}

void publish_any_named(const char *name)
{
    for (unsigned i = 0; i < mount_count; i++)
        if (mounts[i].session)
            publish_named(mounts[i].session, name);
}
