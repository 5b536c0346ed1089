/* Calls that open a file. */
#include "preload.h"

#define PLAIN_FLAGS (O_ACCMODE | O_CLOEXEC | O_NONBLOCK | O_NOCTTY | O_NOFOLLOW | O_APPEND)
#define BYTES_PER_OPEN 4096
#define SQUID_INDEX "swap.state"
#define RANDOM_LETTERS 6 /* in a pattern for mkstemp() */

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
    struct outgoing hit = {.kind = MESSAGE_HIT, .handle = file->handle};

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

    struct file *known = file_find(body);
    if (known && !known->is_kept)
        return NULL;
    file_displace(known);
    return file_new(body, FILE_COPY);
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

    int verdict = target_call(target, exchange);
    if (body)
        keep_body(&body_target, body, exchange);
    return verdict;
}

static long fetch(const struct target *target, enum file_kind kind, int flags)
{
    struct file *file = file_new(target, kind);

    if (!file) {
        fall_back(target->session, FALLBACK_LIMIT);
        return target_pass(target);
    }

    struct exchange exchange = {.kind = kind == FILE_COPY ? CALL_OPEN : CALL_APPENDER,
                                .handle = file->handle};
    int verdict =
        kind == FILE_COPY ? fetch_copy(target, &exchange) : directories_call(target, &exchange);
    if (!verdict)
        return open_fetched(target, file, flags, &exchange);
    file->attr.ino = exchange.reply.attr.ino; /* there is a handle, if only memory was lacking */
    file_release(file);
    return target_result(target, verdict);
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
        return target_pass(target);
    }

    long result = draft_open(target, flags, mode, is_temporary ? NAME_OF_NGINX : NAME_FINAL);
    return result == PASS ? target_pass(target) : result;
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
    return target_pass(target);
}

long path_open(int directory, const char *path, int flags, mode_t mode)
{
    struct target target;

    if (flags & O_DIRECTORY) {
        before_path(directory, path);
        return PASS;
    }
    return target_begin(directory, path, &target)
               ? target_end(&target, open_target(&target, flags, mode))
               : PASS;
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

    if (suffix_length < 0 || flags & ~PLAIN_FLAGS || !target_begin(AT_FDCWD, pattern, &target))
        return PASS;
    if (strlen(target.name) < from_end ||
        strspn(strchr(target.name, 0) - from_end, "X") < RANDOM_LETTERS)
        return target_end(&target, PASS);

    char *letters = strchr(target.path, 0) - from_end;
    fill_pattern(&target, letters);

    long result = draft_open(&target, (flags & ~O_ACCMODE) | O_RDWR,
                             (S_IRUSR | S_IWUSR) & ~process_umask, NAME_OF_MKSTEMP);
    if (result != PASS)
        memcpy(strchr(pattern, 0) - from_end, letters, RANDOM_LETTERS);
    return target_end(&target, result);
}
