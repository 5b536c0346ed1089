/* Calls that name a file. */
#include <sys/sysmacros.h>

#include "preload.h"

#define PLAIN_FLAGS (O_ACCMODE | O_CLOEXEC | O_NONBLOCK | O_NOCTTY | O_NOFOLLOW | O_APPEND)
#define BYTES_PER_OPEN 4096
#define SQUID_INDEX "swap.state"
#define RANDOM_LETTERS 6 /* in a pattern for mkstemp() */

/* ---- Coming in, and passing on ---- */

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

static bool begin_inside(int directory, const char *path, bool checking, struct target *target)
{
    if (!may_be_inside(directory, path) || !enter())
        return false;
    if (!resolve(path, checking, target))
        return leave(false);
    publish_above(target);
    return true;
}

/* If true, the caller is in the library, and must end(). If not, libc may make the call. */
static bool begin(int directory, const char *path, struct target *target)
{
    if (path && begin_inside(directory, path, true, target))
        return true;
    if (path)
        before_other_path(directory, path, false);
    return false;
}

static long end(const struct target *target, long result)
{
    session_put(target->session);
    return leave(result);
}

/* From what the daemon said of a path. A link in it could lead to any draft. */
static long result_of(const struct target *target, int verdict)
{
    if (verdict == FALLBACK_PATH || verdict == FALLBACK_DENIED)
        publish_all(target->session);
    else if (verdict > 0)
        publish_beneath(target->session, target->path);
    return verdict > 0 || verdict == -ENOTCONN || verdict == -ENOMEM ? PASS : verdict;
}

/* Shows the mount the drafts that a call with this path could reach. */
static long pass(const struct target *target)
{
    struct exchange exchange = {.kind = CALL_STAT};

    publish_beneath(target->session, target->path);
    if (!TAILQ_EMPTY(&target->session->drafts))
        result_of(target, directories_call(target, &exchange));
    return PASS;
}

void before_path(int directory, const char *path)
{
    struct target target;

    if (!path)
        before_descriptor(directory);
    else if (any_drafts() && begin_inside(directory, path, false, &target))
        end(&target, pass(&target));
    else
        before_other_path(directory, path, true);
}

static struct file *draft_at(const struct target *target)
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

static int call_unless_held(const struct target *target, struct exchange *exchange)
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

/* ---- Opening ---- */

static long open_file(struct file *file, int flags)
{
    struct session *session = file->session;
    int fd = opening_new(file, flags);

    if (fd >= 0)
        return fd;
    file_close(file);
    return fall_back(session, FALLBACK_LIMIT);
}

/* Counts an open. The larger a file, the more it takes to be worth keeping. */
static bool turns_hot(const struct target *target, uint64_t size)
{
    struct opens *seen = &target->session->seen[(target->hash >> 32) % TAGS];
    uint8_t tag = target->hash >> 8;

    if (seen->tag != tag)
        *seen = (struct opens){tag, 0};
    seen->count += seen->count < UINT8_MAX;
    return seen->count > 1 + size / BYTES_PER_OPEN;
}

static long open_again(const struct target *target, struct file *file, int flags)
{
    struct outgoing hit = {.kind = MESSAGE_HIT, .handle = file->handle, .path = file->path};

    file->is_hot = !file->is_unasked || turns_hot(target, file->attr.size);
    file->is_unasked = false;
    if (channel_send(file->session, &hit))
        return open_file(file, flags);
    file_close(file);
    return PASS;
}

/* Takes over the file. */
static long open_fetched(const struct target *target, struct file *file, int flags,
                         const struct exchange *exchange)
{
    struct file *other = file_find(target); /* another thread may have got here first */

    file->attr = exchange->reply.attr;
    file->epoch = exchange->reply.epoch;
    file_set_buffer(file, exchange->data);
    if (file_state(file) & HANDLE_STALE) {
        file_release(file);
        return fall_back(target->session, FALLBACK_HELD);
    }
    if (file->kind == FILE_COPY && !other) {
        file->is_hot = turns_hot(target, file->attr.size);
        file_list(file);
    }
    return open_file(file, flags);
}

/* NULL unless the target is one of Apache's headers. */
static struct file *expect_body(const struct target *header, struct target *body)
{
    if (!ends_with(header->name, APACHE_HEADER))
        return NULL;
    body->session = header->session;
    memcpy(body->path, header->path, strlen(header->path) + 1);
    header_to_body(body->path);
    target_complete(body);
    return file_find(body) ? NULL : file_new(body, FILE_COPY);
}

static void keep_body(const struct target *target, struct file *body,
                      const struct exchange *exchange)
{
    body->attr = exchange->reply.body;
    body->epoch = exchange->reply.epoch;
    file_set_buffer(body, exchange->body_data);
    body->is_hot = body->is_unasked = body->attr.ino && !exchange->reply.verdict;
    if (body->is_hot && !file_find(target))
        file_list(body);
    file_close(body);
}

static int fetch_copy(const struct target *target, struct exchange *exchange)
{
    struct target body_target;
    struct file *body = expect_body(target, &body_target);

    exchange->body = body ? body->handle + 1 : 0;

    int verdict = call_unless_held(target, exchange);
    if (body)
        keep_body(&body_target, body, exchange);
    return verdict;
}

static long fetch(const struct target *target, enum file_kind kind, int flags)
{
    struct file *file = file_new(target, kind);

    if (!file) {
        fall_back(target->session, FALLBACK_LIMIT);
        return pass(target);
    }

    struct exchange exchange = {.kind = kind == FILE_COPY ? CALL_OPEN : CALL_APPENDER,
                                .handle = file->handle};
    int verdict =
        kind == FILE_COPY ? fetch_copy(target, &exchange) : directories_call(target, &exchange);
    if (!verdict)
        return open_fetched(target, file, flags, &exchange);
    file->attr.ino = exchange.reply.attr.ino; /* there is a handle, if only memory was lacking */
    file_release(file);
    return result_of(target, verdict);
}

static long open_to_read(const struct target *target, int flags)
{
    struct file *file = file_find(target);

    if (file && file->kind == FILE_DRAFT)
        draft_finish(file);
    else if (file && file_reuse(file))
        return open_again(target, file, flags);
    return fetch(target, FILE_COPY, flags);
}

/* If it is absent the mount makes it, since other processes may be doing the same. */
static long open_to_append(const struct target *target, int flags, mode_t mode)
{
    long result = fetch(target, FILE_APPENDER, flags);
    char path[PATH_MAX];

    if (result != -ENOENT || !(flags & O_CREAT))
        return result;
    if (!(mode & S_IWUSR & ~process_umask) || !full_path(target->session, target->path, path) ||
        mknod(path, S_IFREG | (mode & ALLPERMS), 0) < 0)
        return PASS;
    result = fetch(target, FILE_APPENDER, flags);
    return result == -ENOENT ? PASS : result;
}

/* The key's MD5 and a count that all workers share. */
static bool is_temporary_of_nginx(const char *name)
{
    return strspn(name, "0123456789abcdef") == 32 && name[32] == '.' &&
           strspn(name + 33, "0123456789") == 10 && !name[43];
}

/* Any other exclusive create may be a lock, which others must see at once. */
static long open_new(const struct target *target, int flags, mode_t mode)
{
    bool is_temporary = flags & O_EXCL && is_temporary_of_nginx(target->name);

    if ((flags & O_EXCL && (!is_temporary || file_find(target))) || mode & ~ACCESSPERMS ||
        draft_at(target)) {
        fall_back(target->session, FALLBACK_FLAGS);
        return pass(target);
    }

    long result = draft_open(target, flags, mode, is_temporary ? NAME_OF_NGINX : NAME_FINAL);
    return result == PASS ? pass(target) : result;
}

static long open_target(const struct target *target, int flags, mode_t mode)
{
    int access = flags & O_ACCMODE, other = flags & ~PLAIN_FLAGS;

    if (access == O_RDONLY && !other)
        return open_to_read(target, flags);
    if ((access == O_WRONLY || access == O_RDWR) && other & O_CREAT && other != O_CREAT &&
        !(other & ~(O_CREAT | O_TRUNC | O_EXCL)))
        return open_new(target, flags, mode & ALLPERMS & ~process_umask);
    if (access == O_WRONLY && flags & O_APPEND && !(other & ~O_CREAT) && !draft_at(target) &&
        !strncmp(target->name, SQUID_INDEX, strlen(SQUID_INDEX)))
        return open_to_append(target, flags, mode);
    fall_back(target->session, FALLBACK_FLAGS);
    return pass(target);
}

long path_open(int directory, const char *path, int flags, mode_t mode)
{
    struct target target;

    if (flags & O_DIRECTORY) {
        before_path(directory, path);
        return PASS;
    }
    return begin(directory, path, &target) ? end(&target, open_target(&target, flags, mode)) : PASS;
}

static void fill_pattern(struct target *target, char *letters)
{
    static const char alphabet[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";

    do {
        uint64_t random = random_number();

        for (size_t i = 0; i < RANDOM_LETTERS; i++, random /= sizeof(alphabet) - 1)
            letters[i] = alphabet[random % (sizeof(alphabet) - 1)];
        target_complete(target);
    } while (file_find(target));
}

long path_make_temporary(char *pattern, int suffix_length, int flags)
{
    size_t from_end = (size_t)suffix_length + RANDOM_LETTERS;
    struct target target;

    if (suffix_length < 0 || flags & ~PLAIN_FLAGS || !begin(AT_FDCWD, pattern, &target))
        return PASS;
    if (strlen(target.name) < from_end ||
        strspn(strchr(target.name, 0) - from_end, "X") < RANDOM_LETTERS)
        return end(&target, PASS);

    char *letters = strchr(target.path, 0) - from_end;
    fill_pattern(&target, letters);

    long result = draft_open(&target, (flags & ~O_ACCMODE) | O_RDWR,
                             (S_IRUSR | S_IWUSR) & ~process_umask, NAME_OF_MKSTEMP);
    if (result != PASS)
        memcpy(strchr(pattern, 0) - from_end, letters, RANDOM_LETTERS);
    return end(&target, result);
}

/* ---- The rest ---- */

static long stat_target(const struct target *target, struct stat *status)
{
    struct exchange exchange = {.kind = CALL_STAT};
    struct file *draft = draft_at(target);

    if (draft)
        return file_stat(draft, status);

    int verdict = call_unless_held(target, &exchange);
    if (verdict)
        return result_of(target, verdict);
    *status = stat_of(&exchange.reply.attr);
    status->st_dev = target->session->device;
    return 0;
}

long path_stat(int directory, const char *path, struct stat *status)
{
    struct target target;

    return begin(directory, path, &target) ? end(&target, stat_target(&target, status)) : PASS;
}

static long unlink_target(const struct target *target)
{
    struct exchange exchange = {.kind = CALL_UNLINK};
    struct file *draft = draft_at(target);

    if (!draft) {
        file_displace(file_find(target));
        return result_of(target, call_unless_held(target, &exchange));
    }
    file_unlist(draft);
    draft->attr.nlink = 0;
    draft_touch(draft, false);
    return 0;
}

long path_unlink(int directory, const char *path)
{
    struct target target;

    return begin(directory, path, &target) ? end(&target, unlink_target(&target)) : PASS;
}

long path_mkdir(int directory, const char *path, mode_t mode)
{
    struct target target;

    if (!begin(directory, path, &target))
        return PASS;
    if (draft_at(&target))
        return end(&target, -EEXIST);
    mode &= (ACCESSPERMS | S_ISVTX) & ~process_umask;
    return end(&target, result_of(&target, directory_make(&target, mode)));
}

static long rename_target(const struct target *from, const struct target *to)
{
    struct file *file = file_find(from);

    if (!file || file->kind == FILE_COPY || from->session != to->session ||
        from->hash == to->hash) {
        fall_back(from->session, FALLBACK_PATH);
        return PASS;
    }
    publish_beneath(to->session, to->path);
    return draft_rename(file, to);
}

/* Only a file that the process has just written, so what was checked for that will do. */
long path_rename(int from_directory, const char *from, int to_directory, const char *to)
{
    struct target source, target;
    long result = PASS;

    if (from && to && may_be_inside(to_directory, to) &&
        begin_inside(from_directory, from, false, &source)) {
        if (resolve(to, false, &target)) {
            result = rename_target(&source, &target);
            session_put(target.session);
        }
        end(&source, 0);
    }
    if (result == PASS) {
        before_path(from_directory, from);
        before_path(to_directory, to);
    }
    return result;
}

long path_chmod(int directory, const char *path, mode_t mode)
{
    struct target target;

    if (!path || !any_drafts() || !begin_inside(directory, path, false, &target)) {
        before_path(directory, path);
        return PASS;
    }

    struct file *draft = draft_at(&target);
    return end(&target, draft && draft_chmod(draft, mode) ? 0 : pass(&target));
}
