/*
 * New files. A draft gathers in RAM, and goes to the daemon when it is closed or renamed. A large
 * one goes in parts, to an inode that has no name until then. So nobody else sees a part of one.
 */
#include <inttypes.h>
#include <stdio.h>

#include "preload.h"

#define SPARE_NAME_TRIES 8 /* the board may mistake one for a name that is held */
#define FIRST_CAPACITY (8u << 10)
#define BUFFERED_MAX (32u << 20)       /* in a session; beyond it, each write is sent */
#define TIME_GRAIN (10 * MILLISECONDS) /* as the volume's */

void draft_touch(struct file *file, bool modified)
{
    int64_t now = clock_now(CLOCK_REALTIME_COARSE);

    file->attr.ctime = timespec_of(now - now % TIME_GRAIN);
    if (modified)
        file->attr.atime = file->attr.mtime = file->attr.ctime;
}

bool draft_chmod(struct file *file, mode_t mode)
{
    if (file->kind != FILE_DRAFT || mode & ALLPERMS & ~ACCESSPERMS)
        return false;
    file->attr.mode = S_IFREG | (mode & ACCESSPERMS);
    draft_touch(file, false);
    return true;
}

static bool is_temporary(const struct file *file)
{
    return file->name_kind != NAME_FINAL;
}

static int fail(struct file *file, int verdict)
{
    if (verdict)
        file->error = verdict < 0 ? verdict : -EIO;
    return file->error;
}

long draft_open(const struct target *target, int flags, mode_t mode, enum draft_name kind)
{
    struct session *session = target->session;
    struct directory_facts facts;
    uint32_t epoch;
    int verdict = kind != NAME_FINAL ? directory_find(target, &facts, &epoch)
                                     : directory_find_free(target, &facts, &epoch);

    if (verdict == FALLBACK_FLAGS)
        return fall_back(session, FALLBACK_FLAGS);
    if (verdict)
        return verdict == -ENOENT ? verdict : PASS;
    if (!(facts.flags & DIRECTORY_WRITABLE))
        return fall_back(session, FALLBACK_DENIED);

    struct file *file = session->board->may_defer ? file_new(target, FILE_DRAFT) : NULL;
    int fd = file ? opening_new(file, flags) : -1;
    if (fd < 0) {
        if (file)
            file_free(file);
        return fall_back(session, FALLBACK_LIMIT);
    }
    file->attr = (struct ucfs_attr){
        .mode = S_IFREG | mode, .nlink = 1, .uid = session->uid, .gid = facts.gid};
    file->directory = facts;
    file->epoch = epoch;
    file->name_kind = kind;
    draft_touch(file, true);
    file_displace(file_find(target));
    file_list(file);
    return fd;
}

/* ---- Bytes ---- */

static int send_about(struct file *file, struct outgoing outgoing)
{
    struct session *session = file->session;

    outgoing.handle = file->handle;

    const struct message *message = channel_send(session, &outgoing);
    return fail(file, channel_verdict(session, message,
                                      file->epoch == session->board->epoch &&
                                          !(file_state(file) & HANDLE_FAILED)));
}

static int draft_make(struct file *file)
{
    struct number number;

    if (file->attr.ino || file->error)
        return file->error;
    if (!channel_take_number(file->session, &number))
        return fail(file, file->session->area->closed || file->session->is_dead
                              ? channel_error(file->session)
                              : -ENOSPC);
    file->attr.ino = number.ino;
    return send_about(
        file, (struct outgoing){.kind = MESSAGE_MAKE, .path = file->path, .mode = file->attr.mode});
}

int file_stat(struct file *file, struct stat *status)
{
    if (draft_make(file))
        return file->error;
    *status = stat_of(&file->attr);
    status->st_dev = file->session->device;
    return 0;
}

static int send_bytes(struct file *file)
{
    uint64_t from = file->sent;

    if (draft_make(file) || from == file->attr.size)
        return file->error;
    file->sent = file->attr.size;
    return send_about(file, (struct outgoing){
                                .kind = MESSAGE_WRITE,
                                .data = file->buffer->bytes + (from - file->window),
                                .size = file->sent - from,
                            });
}

static int empty_buffer(struct file *file)
{
    int err = send_bytes(file);

    file_set_buffer(file, NULL);
    file->window = file->attr.size;
    return err;
}

/* Only a small file is worth keeping. nginx holds every slice open until the download ends. */
static int send_rest(struct file *file)
{
    return file->window ? empty_buffer(file) : send_bytes(file);
}

/* Of at least `size` bytes, and with no other user. */
static int prepare_buffer(struct file *file, size_t size)
{
    const struct buffer *old = file->buffer;
    size_t capacity = old ? old->capacity : file->window ? SMALL_FILE_MAX : FIRST_CAPACITY;

    if (old && old->references == 1 && size <= capacity)
        return 0;
    while (capacity < size)
        capacity = capacity < SMALL_FILE_MAX / 4 ? capacity * 4 : SMALL_FILE_MAX;

    struct buffer *buffer = buffer_new(capacity);
    if (!buffer)
        return fail(file, -ENOMEM);
    if (old)
        memcpy(buffer->bytes, old->bytes, file->attr.size - file->window);
    file_set_buffer(file, buffer);
    return 0;
}

static int write_part(struct file *file, const char *data, size_t size, uint64_t offset)
{
    while (size) {
        if (offset - file->window == SMALL_FILE_MAX && empty_buffer(file))
            return file->error;

        size_t at = offset - file->window;
        size_t part = size < SMALL_FILE_MAX - at ? size : SMALL_FILE_MAX - at;
        if (prepare_buffer(file, at + part))
            return file->error;
        memcpy(file->buffer->bytes + at, data, part);
        data += part;
        size -= part;
        offset += part;
        if (offset > file->attr.size)
            file->attr.stored_bytes = file->attr.size = offset;
    }
    return 0;
}

long draft_write(struct file *file, const struct iovec *parts, int count, uint64_t offset)
{
    uint64_t at = offset;

    if (offset < file->sent || offset > file->attr.size)
        return PASS;
    for (int i = 0; i < count; at += parts[i++].iov_len)
        if (write_part(file, parts[i].iov_base, parts[i].iov_len, at))
            return file->error;
    if (at > offset)
        draft_touch(file, true);
    /* If space is short, this is the call that should say so. */
    if (file->session->buffered_bytes > BUFFERED_MAX || !file->session->board->may_defer)
        empty_buffer(file);
    return file->error ? file->error : (long)(at - offset);
}

/* ---- Names ---- */

static const struct message *send_name(struct file *file, enum message_kind kind, const char *path,
                                       uint32_t epoch)
{
    return channel_send(file->session,
                        &(struct outgoing){
                            .kind = kind,
                            .handle = file->handle,
                            .path = path,
                            .epoch = epoch,
                            .mode = file->attr.mode,
                            .mtime = file->attr.mtime.tv_sec * SECONDS + file->attr.mtime.tv_nsec,
                        });
}

/* The kernel holds the name, so it must make the change: from a name that nobody holds. */
static int publish_through_mount(struct file *file, const struct target *target)
{
    char spare[PATH_BYTES], from[PATH_MAX], to[PATH_MAX];
    int length = snprintf(spare, sizeof(spare), "%.*s.ucfs-%016" PRIx64,
                          (int)(target->name - target->path), target->path, random_number());

    if (length >= PATH_BYTES || !full_path(file->session, spare, from) ||
        !full_path(file->session, target->path, to))
        return -ENAMETOOLONG;

    int verdict =
        channel_verdict(file->session, send_name(file, MESSAGE_CLAIM, spare, file->epoch), false);
    if (verdict)
        return verdict;
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, is_temporary(file) ? RENAME_NOREPLACE : 0) == 0)
        return 0;

    int err = -errno;
    unlink(from);
    return err;
}

static int publish(struct file *file)
{
    struct session *session = file->session;
    const struct directory_facts *facts = &file->directory;
    enum message_kind kind = is_temporary(file) ? MESSAGE_CLAIM : MESSAGE_PUBLISH;
    const struct message *message = send_name(file, kind, file->path, file->epoch);
    struct target target;
    uint32_t serial;

    file_target(file, &target);

    int verdict = channel_verdict(session, message,
                                  name_is_quiet(session, facts, file->epoch, target.name) &&
                                      (is_temporary(file) || lease_lasts(session, facts)) &&
                                      !file_state(file));
    for (unsigned tries = 0; verdict > 0 && tries < SPARE_NAME_TRIES; tries++)
        verdict = publish_through_mount(file, &target);
    directory_note_added(&target, facts->key);
    if (verdict) {
        file_unlist(file);
        return fail(file, verdict == FALLBACK_DENIED ? -EACCES : verdict);
    }
    file_set_published(file);
    file->is_hot = !serial_of(target.name, &serial); /* a rename may follow, but not Squid's */
    return 0;
}

int draft_finish(struct file *file)
{
    if (file->kind != FILE_DRAFT)
        return file->error;
    if (send_rest(file))
        file_unlist(file);
    return file->is_listed ? publish(file) : file->error;
}

static const struct message *send_rename(struct file *file, const struct target *to, uint32_t epoch)
{
    if (file->kind == FILE_DRAFT)
        return send_name(file, MESSAGE_PUBLISH, to->path, epoch);
    return channel_send(file->session, &(struct outgoing){
                                           .kind = MESSAGE_RENAME,
                                           .handle = file->handle,
                                           .path = to->path,
                                           .epoch = epoch,
                                           .data = file->path,
                                           .size = strlen(file->path) + 1,
                                       });
}

static bool rename_is_safe(const struct file *file, const struct target *to,
                           const struct directory_facts *facts, uint32_t epoch)
{
    const struct session *session = file->session;
    /* Until the daemon has marked a name, others can put another file there unseen. */
    bool is_ours = file->kind == FILE_DRAFT || (is_temporary(file) && file->is_hot);

    return is_ours && name_is_quiet(session, facts, epoch, to->name) &&
           is_still_leaf(session, facts) && file->epoch == epoch &&
           directory_is_quiet(session, &file->directory) && !(file_state(file) & ~HANDLE_KEPT) &&
           !file_find(to);
}

static void note_renamed(struct file *file, const struct target *to,
                         const struct directory_facts *facts)
{
    directory_note_added(to, facts->key);
    directory_doubt(to, facts);
    file_displace(file_find(to));
    if (file->is_kept) {
        file_release(file);
        return;
    }
    file_set_published(file);
    file->directory = *facts;
    file->is_hot = false;
    draft_touch(file, false);
    if (file_set_path(file, to))
        file_list(file);
}

long draft_rename(struct file *file, const struct target *to)
{
    struct directory_facts facts;
    uint32_t epoch;

    /* What has the old name now, only the mount knows. */
    if (file->kind != FILE_DRAFT &&
        (file_state(file) & ~HANDLE_KEPT || file->epoch != file->session->board->epoch))
        return PASS;

    int verdict = directory_find(to, &facts, &epoch);
    if (verdict == -ENOENT)
        return verdict;
    if (file->kind == FILE_DRAFT && send_rest(file))
        return file->error;
    if (!verdict) {
        const struct message *message = send_rename(file, to, epoch);

        verdict = channel_verdict(file->session, message, rename_is_safe(file, to, &facts, epoch));
    }
    if (!verdict)
        note_renamed(file, to, &facts);
    if (verdict <= 0)
        return verdict;
    return draft_finish(file) ? file->error : PASS;
}
