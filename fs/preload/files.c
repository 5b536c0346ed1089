/* The session's handles: by path, by descriptor, and those that are kept after they are closed. */
#include "preload.h"

#define KEPT_BYTES_MAX (3u << 20)
#define KEPT_MAX (HANDLES / 4 * 3)
#define DRAFT_NAME_SLOTS 1024

/* So that a call can tell without the lock that it has nothing to do with any draft. */
static atomic_uint draft_count;
static atomic_ushort draft_names[DRAFT_NAME_SLOTS];

static atomic_ushort *slot_for_name(const char *name)
{
    return &draft_names[keyed_hash(name, strlen(name), 0) % DRAFT_NAME_SLOTS];
}

bool any_drafts(void)
{
    return draft_count;
}

bool is_name_of_draft(const char *name)
{
    return draft_count && *slot_for_name(name);
}

void files_forget_drafts(void)
{
    for (size_t i = 0; draft_count && i < DRAFT_NAME_SLOTS; i++)
        draft_names[i] = 0;
    draft_count = 0;
}

/* ---- Names ---- */

static struct file *find(const struct session *session, const char *path, size_t length,
                         uint64_t hash)
{
    struct file *file;

    LIST_FOREACH (file, &session->names[(hash >> 32) % NAME_CHAINS], chain)
        if (file->hash == hash && !strncmp(file->path, path, length) && !file->path[length])
            return file;
    return NULL;
}

struct file *file_find(const struct target *target)
{
    return find(target->session, target->path, strlen(target->path), target->hash);
}

struct file *file_find_at(const struct session *session, const char *path, size_t length)
{
    return find(session, path, length, path_hash(path, length));
}

static void count_draft(struct file *file, bool listed)
{
    if (file->kind != FILE_DRAFT)
        return;
    if (listed)
        TAILQ_INSERT_TAIL(&file->session->drafts, file, queue);
    else
        TAILQ_REMOVE(&file->session->drafts, file, queue);
    draft_count += listed ? 1 : -1;
    *slot_for_name(last_name(file->path)) += listed ? 1 : -1;
}

void file_list(struct file *file)
{
    LIST_INSERT_HEAD(&file->session->names[(file->hash >> 32) % NAME_CHAINS], file, chain);
    count_draft(file, true);
    file->is_listed = true;
}

void file_unlist(struct file *file)
{
    if (!file->is_listed)
        return;
    LIST_REMOVE(file, chain);
    count_draft(file, false);
    file->is_listed = false;
}

/* Leaves it unlisted. Without memory for the new path, it keeps the old, which is only a hint. */
bool file_set_path(struct file *file, const struct target *target)
{
    char *path = strdup(target->path);

    file_unlist(file);
    if (!path)
        return false;
    free(file->path);
    file->path = path;
    file->hash = target->hash;
    return true;
}

void file_target(const struct file *file, struct target *target)
{
    target->session = file->session;
    memcpy(target->path, file->path, strlen(file->path) + 1);
    target_complete(target);
}

void file_set_published(struct file *file)
{
    if (file->is_listed)
        count_draft(file, false);
    file->kind = FILE_PUBLISHED;
}

/* ---- Handles ---- */

static _Atomic uint32_t *state_of(const struct file *file)
{
    return &file->session->area->handles[file->handle];
}

uint32_t file_state(const struct file *file)
{
    return *state_of(file);
}

static size_t bytes_in(const struct file *file)
{
    return file->buffer ? file->buffer->capacity : 0;
}

void file_set_buffer(struct file *file, struct buffer *buffer)
{
    file->session->buffered_bytes -= bytes_in(file);
    buffer_put(file->buffer);
    file->buffer = buffer;
    file->session->buffered_bytes += bytes_in(file);
}

/* A file that was a draft takes no RAM here, but eviction has to ask for it. */
static size_t charge_for(const struct file *file)
{
    return file->attr.size < SMALL_FILE_MAX ? file->attr.size : SMALL_FILE_MAX;
}

static void stop_keeping(struct file *file)
{
    if (!file->is_kept)
        return;
    TAILQ_REMOVE(&file->session->kept, file, queue);
    file->session->kept_count--;
    file->session->kept_bytes -= charge_for(file);
    file->is_kept = false;
}

void file_free(struct file *file)
{
    struct session *session = file->session;

    stop_keeping(file);
    file_unlist(file);
    session->used_handles[file->handle / 64] &= ~(UINT64_C(1) << file->handle % 64);
    file_set_buffer(file, NULL);
    free(file->path);
    free(file);
    session_put(session);
}

void file_release(struct file *file)
{
    if (file->attr.ino)
        channel_send(file->session,
                     &(struct outgoing){.kind = MESSAGE_RELEASE, .handle = file->handle});
    file_free(file);
}

static int free_handle(const struct session *session)
{
    for (int word = 0; word < HANDLES / 64; word++)
        if (~session->used_handles[word])
            return word * 64 + __builtin_ctzll(~session->used_handles[word]);
    return -1;
}

struct file *file_new(const struct target *target, enum file_kind kind)
{
    struct session *session = target->session;

    if (free_handle(session) < 0 && session->kept_count)
        file_release(TAILQ_FIRST(&session->kept));

    int handle = free_handle(session);
    struct file *file = handle < 0 ? NULL : calloc(1, sizeof(*file));
    if (!file || !file_set_path(file, target)) {
        free(file);
        return NULL;
    }
    file->session = session;
    file->handle = handle;
    file->kind = kind;
    session->users++;
    session->used_handles[handle / 64] |= UINT64_C(1) << handle % 64;
    *state_of(file) = 0;
    return file;
}

void file_displace(struct file *file)
{
    if (file && file->is_kept)
        file_release(file);
    else if (file)
        file_unlist(file);
}

void file_close(struct file *file)
{
    struct session *session = file->session;
    uint32_t unmarked = 0;

    if (file->opens)
        return;
    if (!file->is_hot ||

        !file->is_listed || file->error || session->is_dead ||
        !atomic_compare_exchange_strong(state_of(file), &unmarked, HANDLE_KEPT)) {
        file_release(file);
        return;
    }
    if (file->kind != FILE_COPY)
        file_set_buffer(file, NULL);
    while (session->kept_count == KEPT_MAX ||
           session->kept_bytes + charge_for(file) > KEPT_BYTES_MAX)
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): each leaves the queue as it is freed */
        file_release(TAILQ_FIRST(&session->kept));
    TAILQ_INSERT_TAIL(&session->kept, file, queue);
    session->kept_count++;
    session->kept_bytes += charge_for(file);
    file->is_kept = true;
}

bool file_reuse(struct file *file)
{
    uint32_t unmarked = file->is_kept ? HANDLE_KEPT : 0;

    if (file->kind != FILE_COPY || file->epoch != file->session->board->epoch ||
        !atomic_compare_exchange_strong(state_of(file), &unmarked, 0)) {
        file_displace(file);
        return false;
    }
    stop_keeping(file);
    return true;
}

/* ---- Descriptors ---- */

/*
 * It keeps the mount busy, as an open file would; and a call that gets past the wrappers fails on
 * it, rather than give wrong bytes. Copying another is cheaper than a path walk.
 */
static int open_placeholder(const struct session *session, int flags)
{
    const struct opening *other = LIST_FIRST(&session->openings);

    if (other)
        return fcntl(other->fd, flags & O_CLOEXEC ? F_DUPFD_CLOEXEC : F_DUPFD, 0);
    return open(session->top, O_PATH | (flags & O_CLOEXEC));
}

int opening_new(struct file *file, int flags)
{
    struct opening *opening = malloc(sizeof(*opening));
    int fd = opening ? open_placeholder(file->session, flags) : -1;

    /* stdio uses the first three without going through any wrapper. */
    if (fd <= STDERR_FILENO || fd >= DESCRIPTORS_MAX || is_ours(fd)) {
        if (fd >= 0)
            close(fd);
        free(opening);
        return -1;
    }
    *opening = (struct opening){.file = file, .fd = fd, .flags = flags};
    LIST_INSERT_HEAD(&file->session->openings, opening, link);
    descriptor_set(fd, opening);
    file->opens++;
    return fd;
}

void opening_free(struct opening *opening)
{
    opening->file->opens--;
    descriptor_set(opening->fd, NULL);
    LIST_REMOVE(opening, link);
    free(opening);
}
