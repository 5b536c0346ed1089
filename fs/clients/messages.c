/* Carrying out one message. Every path is walked, and every permission checked, afresh. */
#include <unistd.h>

#include "hub.h"

#define FAILING_TIME (10 * SECONDS)

/* Apache's deepest path: 20 levels for a URL, one for Vary, and 20 more. */
#define RESTORED_MAX 42

bool path_copy(char to[PATH_BYTES], const char *from, size_t size)
{
    size_t length = strnlen(from, size < PATH_BYTES ? size : PATH_BYTES);

    if (length == size || length == PATH_BYTES)
        return false;
    memcpy(to, from, length);
    to[length] = '\0';
    return path_is_plain(to);
}

/* The client may not have waited to hear of this. For a while, all will. */
static int note_loss(int verdict)
{
    tally.client_stores_lost++;
    if (verdict == -EIO || verdict == -ENOSPC || verdict == -EDQUOT)
        hub.failing_until = steady_now() + FAILING_TIME;
    return verdict;
}

static int fail(struct handle *handle, int verdict)
{
    handle->client->area->handles[handle->index] |= HANDLE_FAILED;
    return handle->verdict = note_loss(verdict);
}

/*
 * Eviction takes Apache's empty directories without notice. Nothing else can have taken one that a
 * client knew of since the last change through the mount, so that one is made again.
 */
static int restore_path(const struct client *client, const struct letter *letter, struct site *site)
{
    int verdict = -ENOENT;

    if (hub.record->changes || (int32_t)(letter->head.epoch - hub.record->changed_in) < 0)
        return verdict;
    for (unsigned made = 0; verdict == -ENOENT && made < RESTORED_MAX; made++) {
        if (add_directory(client, site, S_IRWXU, NULL))
            return note_loss(verdict);
        hub.board->epoch++; /* it has another key now */
        verdict = walk(client, letter->path, site);
    }
    return verdict;
}

static int find_target(const struct client *client, const struct letter *letter, struct site *site,
                       struct host_node *old)
{
    int verdict = walk(client, letter->path, site);

    if (verdict == -ENOENT)
        verdict = restore_path(client, letter, site);
    return verdict ? verdict : check_change(client, site, old, letter->verdict);
}

/* Just before the one change of the message that must not be repeated. It gives this name. */
static void begin_change(const struct site *site)
{
    struct progress *progress = &hub.record->progress;

    progress->key = site->key;
    progress->bucket = site->bucket;
    host_watch(&progress->done);
}

static int end_change(int err)
{
    host_watch(NULL);
    return err;
}

/* It is given back once the message is over, since until then a successor would take it again. */
static void leave_unused(struct client *client, uint32_t ino)
{
    host_hold(hub.volume, ino);
    host_unreserve(hub.volume, ino);
    client->spent = ino;
}

static int make_node(const struct client *client, uint32_t ino, const struct site *site,
                     uint32_t mode)
{
    struct ucfs_caller owner = owner_of(client);

    begin_change(site);
    return end_change(
        host_make(hub.volume, ino, site->directory.attr.ino, site->name, mode, &owner));
}

/* ---- Drafts ---- */

static int make(struct client *client, const struct letter *letter)
{
    uint32_t ino = client_take_number(client);
    struct site site;

    if (!ino)
        return NONSENSE;
    if (letter->head.handle >= HANDLES || handle_at(client, letter->head.handle)) {
        leave_unused(client, ino);
        return NONSENSE;
    }

    int verdict = walk(client, letter->path, &site);
    if (!verdict && !may_access(&client->identity, &site.directory.attr, W_OK | X_OK))
        verdict = FALLBACK_DENIED;
    if (verdict)
        leave_unused(client, ino);
    else if ((verdict = make_node(client, ino, &site, S_IFREG | (letter->head.mode & ACCESSPERMS))))
        client->spent = ino;

    struct handle *handle =
        handle_add(client, (struct handle){.index = letter->head.handle, .ino = verdict ? 0 : ino});
    if (!handle)
        return NONSENSE;
    /* The directory has changed since the open, and it is too late for the mount. */
    if (verdict > 0)
        verdict = verdict == FALLBACK_DENIED ? -EACCES : -ENOENT;
    return verdict ? fail(handle, verdict) : 0;
}

/* Always at the end, so that no client can make all the others wait for reads. */
static int extend(struct handle *handle, const struct letter *letter)
{
    for (size_t done = 0; !handle->verdict && done < letter->head.data_bytes;) {
        ssize_t written = ucfs_write(hub.volume, handle->ino, letter->data + done,
                                     letter->head.data_bytes - done, handle->size);

        if (written < 0)
            return fail(handle, (int)written);
        done += written;
        handle->size += written;
    }
    return handle->verdict;
}

/* The message has given its file the name that begin_change() was shown. */
static void note_named(struct handle *handle, enum message_kind kind)
{
    const struct progress *progress = &hub.record->progress;

    lease_take(progress->key, handle->client->id);
    if (kind == MESSAGE_RENAME)
        handles_move(handle->ino, progress->bucket);
    handle->may_move = kind == MESSAGE_CLAIM;
    handle_name(handle, HANDLE_PUBLISHED, progress->bucket);
}

static int link_draft(struct handle *handle, const struct site *site, const struct message *head)
{
    struct timespec mtime = timespec_of(head->mtime < 0 ? 0 : head->mtime);
    struct ucfs_attr attr = {.mode = head->mode & ACCESSPERMS, .atime = mtime, .mtime = mtime};
    unsigned fields = UCFS_SET_MODE | UCFS_SET_ATIME | UCFS_SET_MTIME;
    int err = ucfs_setattr(hub.volume, handle->ino, fields, &attr);

    if (err)
        return err;
    begin_change(site);
    return end_change(host_link(hub.volume, handle->ino, site->directory.attr.ino, site->name, 0));
}

static int publish(struct handle *handle, const struct letter *letter)
{
    struct host_node old;
    struct site site;
    int verdict =
        handle->verdict ? handle->verdict : find_target(handle->client, letter, &site, &old);

    if (verdict)
        return verdict;
    if (old.attr.ino && letter->head.kind == MESSAGE_CLAIM)
        return -EEXIST;
    if (old.attr.ino)
        handles_revoke(old.attr.ino, HANDLE_RENAMED, NULL);

    int err = link_draft(handle, &site, &letter->head);
    if (err)
        return fail(handle, err);
    holds_expire_attributes(site.directory.attr.ino);
    note_named(handle, letter->head.kind);
    tally.client_stores++;
    return 0;
}

/* ---- Names ---- */

static int find_source(const struct handle *handle, const struct letter *letter, struct site *from)
{
    char path[PATH_BYTES];
    struct host_node found;

    if (!path_copy(path, letter->data, letter->head.data_bytes))
        return NONSENSE;

    int verdict = walk(handle->client, path, from);
    if (!verdict)
        verdict = check_change(handle->client, from, &found, letter->verdict);
    return verdict ? verdict : found.attr.ino == handle->ino ? 0 : FALLBACK_PATH;
}

static int rename_published(struct handle *handle, const struct letter *letter)
{
    struct site from, to;
    struct host_node old;
    int verdict = handle->revoked ? FALLBACK_HELD : find_source(handle, letter, &from);

    if (!verdict)
        verdict = find_target(handle->client, letter, &to, &old);
    if (verdict || old.attr.ino == handle->ino)
        return verdict;
    if (old.attr.ino)
        handles_revoke(old.attr.ino, HANDLE_RENAMED, NULL);
    handles_revoke(handle->ino, HANDLE_RENAMED, handle);
    begin_change(&to);

    int err = end_change(ucfs_rename(hub.volume, from.directory.attr.ino, from.name,
                                     to.directory.attr.ino, to.name, 0));
    if (err)
        return note_loss(err);
    holds_expire_attributes(from.directory.attr.ino);
    holds_expire_attributes(to.directory.attr.ino);
    note_named(handle, MESSAGE_RENAME);
    return 0;
}

static int make_directory(struct client *client, const struct letter *letter)
{
    uint32_t ino = client_take_number(client);
    struct host_node old;
    struct site site;

    if (!ino)
        return NONSENSE;

    int verdict = find_target(client, letter, &site, &old);
    if (verdict) {
        leave_unused(client, ino);
        return verdict;
    }
    lease_take(site.key, client->id);
    shape_change(site.key);
    verdict =
        make_node(client, ino, &site, S_IFDIR | (letter->head.mode & (ACCESSPERMS | S_ISVTX)));
    client->spent = ino;
    holds_expire_attributes(site.directory.attr.ino);
    return verdict;
}

/* ---- The rest ---- */

static int note_hit(const struct handle *handle)
{
    host_note_hit(hub.volume, handle->ino);
    tally.client_hits++;
    return 0;
}

static int apply_to_handle(struct handle *handle, const struct letter *letter)
{
    enum handle_kind kind = handle->kind;

    switch (letter->head.kind) {
    case MESSAGE_WRITE:
        return kind == HANDLE_DRAFT ? extend(handle, letter) : NONSENSE;
    case MESSAGE_PUBLISH:
    case MESSAGE_CLAIM:
        return kind == HANDLE_DRAFT ? publish(handle, letter) : NONSENSE;
    case MESSAGE_RENAME:
        /* A draft here is one whose publishing failed. */
        if (kind == HANDLE_DRAFT)
            return FALLBACK_PATH;
        return kind == HANDLE_PUBLISHED ? rename_published(handle, letter) : NONSENSE;
    case MESSAGE_APPEND:
        if (kind != HANDLE_APPENDER)
            return NONSENSE;
        return handle->revoked & HANDLE_STALE ? FALLBACK_HELD : extend(handle, letter);
    case MESSAGE_HIT:
        return kind == HANDLE_COPY ? note_hit(handle) : NONSENSE;
    case MESSAGE_RELEASE:
        handle_drop(handle);
        return 0;
    default:
        return NONSENSE;
    }
}

static bool needs_path(unsigned kind)
{
    return kind != MESSAGE_WRITE && kind != MESSAGE_APPEND && kind != MESSAGE_RELEASE &&
           kind != MESSAGE_HIT && kind != MESSAGE_FALLBACK;
}

int message_apply(struct client *client, const struct letter *letter)
{
    struct handle *handle = handle_at(client, letter->head.handle);

    if (needs_path(letter->head.kind) && !*letter->path)
        return NONSENSE;
    switch (letter->head.kind) {
    case MESSAGE_MAKE:
        return make(client, letter);
    case MESSAGE_MKDIR:
        return make_directory(client, letter);
    case MESSAGE_FALLBACK:
        return letter->head.mode && letter->head.mode <= FALLBACK_LIMIT ? (int)letter->head.mode
                                                                        : NONSENSE;
    default:
        if (handle)
            return apply_to_handle(handle, letter);
        /* It was closed, and has been taken back. */
        return letter->head.kind == MESSAGE_RENAME ? FALLBACK_HELD : 0;
    }
}

void message_complete(struct client *client, const struct message *head)
{
    struct handle *handle = handle_at(client, head->handle);
    uint32_t number = client->numbers[hub.record->progress.taken % NUMBERS];

    if (head->kind == MESSAGE_MAKE && !handle && head->handle < HANDLES)
        handle_add(client, (struct handle){.index = head->handle, .ino = number});
    else if (head->kind != MESSAGE_MAKE && head->kind != MESSAGE_MKDIR && handle)
        note_named(handle, head->kind);
}
