/* Answering the calls that clients wait for. */
#include <linux/futex.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "hub.h"

#define FORGET_WAIT_MS 20

/* A call in progress. */
struct job {
    struct client *client;
    struct question question; /* a copy */
    struct reply reply;
    char *data;    /* in the client's area */
    uint32_t room; /* there */
    struct site site;
};

/* ---- Directories ---- */

static void report_directory(struct job *job)
{
    const struct identity *who = &job->client->identity;
    const struct host_node *directory = &job->site.directory;
    const struct ucfs_attr *attr = &directory->attr;
    bool writable = may_access(who, attr, W_OK | X_OK) && !directory->pinned;
    bool leaf = attr->nlink == 2 && !(attr->mode & S_ISVTX);

    if (!job->site.key)
        return;

    const struct directory_slot *slot = &hub.board->directories[slot_of(job->site.key)];
    job->reply.bucket = job->site.bucket;
    job->reply.directory = (struct directory_facts){
        .key = job->site.key,
        .gid = attr->mode & S_ISGID ? attr->gid : who->gid,
        .lease = slot->lease,
        .shape = slot->shape,
        .length = job->site.length,
        .flags = DIRECTORY_KNOWN | (writable ? DIRECTORY_WRITABLE : 0) |
                 (leaf ? DIRECTORY_LEAF : 0) | (attr->mode & S_ISGID ? DIRECTORY_SETGID : 0),
    };
}

static bool is_absent(const struct site *site, const char *name)
{
    struct host_node found;

    return host_peek(hub.volume, site->directory.attr.ino, name, &found) == -ENOENT &&
           !kernel_holds(bucket_of(site->key, name), 0, NULL);
}

/* Walks, and tells the client of the last directory. Leases that if asked, or if the next is
 * absent. */
static int locate(struct job *job, bool leasing)
{
    struct site *site = &job->site;
    int verdict = walk(job->client, job->question.path, site);

    leasing = (verdict == -ENOENT || (leasing && !verdict)) &&
              may_access(&job->client->identity, &site->directory.attr, W_OK);
    if (leasing) {
        /* Whoever had the lease may have used it just now. */
        lease_take(site->key, job->client->id);
        rings_drain();
        verdict = walk(job->client, job->question.path, site);
    }
    report_directory(job);
    if (leasing && site->key && lease_is_held(site->key, job->client->id) &&
        (!verdict || is_absent(site, site->name)))
        job->reply.directory.flags |= DIRECTORY_LEASED;
    return verdict;
}

static int probe(struct job *job)
{
    int verdict = locate(job, true);
    uint32_t serial;

    if (verdict)
        return verdict;
    if (!serial_of(job->site.name, &serial)) {
        job->reply.absent = is_absent(&job->site, job->site.name);
        return 0;
    }
    for (unsigned i = 0; i < PROBE_NAMES; i++) {
        char name[SERIAL_LENGTH + 1];

        snprintf(name, sizeof(name), "%08X", serial - serial % PROBE_NAMES + i);
        job->reply.absent |= (uint64_t)is_absent(&job->site, name) << i;
    }
    return 0;
}

static int make_directory(struct job *job)
{
    struct site *site = &job->site;
    int verdict = locate(job, false);

    if (verdict)
        return verdict;
    if (may_access(&job->client->identity, &site->directory.attr, W_OK) &&
        is_absent(site, site->name)) {
        /* Even its own lease: the client's other threads cannot know of this yet. */
        lease_take(site->key, NOBODY);
        shape_change(site->key);
        rings_drain();
    }
    verdict = add_directory(job->client, site, job->question.mode);
    job->reply.directory.flags = 0;
    if ((!verdict || verdict == -EEXIST) && !walk_into(job->client, job->question.path, site))
        report_directory(job);
    return verdict;
}

/* ---- Files ---- */

static int stat_path(struct job *job)
{
    struct host_node found;
    int verdict = locate(job, false);

    if (!verdict)
        verdict = host_peek(hub.volume, job->site.directory.attr.ino, job->site.name, &found);
    if (verdict)
        return verdict;
    if (!S_ISREG(found.attr.mode) && !S_ISDIR(found.attr.mode))
        return FALLBACK_PATH;
    if (S_ISREG(found.attr.mode) && kernel_holds(job->site.bucket, found.attr.ino, NULL))
        return FALLBACK_HELD;
    job->reply.attr = found.attr;
    return 0;
}

static int unlink_path(struct job *job)
{
    struct site *site = &job->site;
    struct host_node found;
    int verdict = locate(job, false);

    if (!verdict)
        verdict = host_peek(hub.volume, site->directory.attr.ino, site->name, &found);
    if (!verdict)
        verdict = check_change(job->client, site, &found, NULL);
    if (verdict)
        return verdict;
    rings_recall(found.attr.ino, HANDLE_RENAMED);

    /* That may have put another file here. */
    verdict = check_change(job->client, site, &found, NULL);
    if (verdict || !found.attr.ino)
        return verdict ? verdict : -ENOENT;
    handles_revoke(found.attr.ino, HANDLE_RENAMED, NULL);
    verdict = ucfs_unlink(hub.volume, site->directory.attr.ino, site->name);
    holds_expire_attributes(site->directory.attr.ino);
    return verdict;
}

static int check_open(const struct job *job, enum handle_kind kind)
{
    const struct ucfs_attr *attr = &job->reply.attr;

    if (!S_ISREG(attr->mode) || (kind == HANDLE_APPENDER && attr->mode & (S_ISUID | S_ISGID)))
        return FALLBACK_PATH;
    /* There the kernel has rules of its own for O_CREAT. */
    if (kind == HANDLE_APPENDER && job->site.directory.attr.mode & S_ISVTX &&
        attr->uid != job->client->identity.uid)
        return FALLBACK_DENIED;
    if (!may_access(&job->client->identity, attr, kind == HANDLE_APPENDER ? W_OK : R_OK))
        return FALLBACK_DENIED;
    if (kernel_holds(job->site.bucket, attr->ino, NULL))
        return FALLBACK_HELD;
    if (kind == HANDLE_COPY && handles_append(attr->ino))
        return FALLBACK_HELD;
    return kind == HANDLE_COPY && attr->size > job->room ? FALLBACK_LARGE : 0;
}

/* On success the caller has a reference. */
static int look_up(struct job *job, enum handle_kind kind)
{
    int verdict = locate(job, false);

    if (!verdict)
        verdict =
            ucfs_lookup(hub.volume, job->site.directory.attr.ino, job->site.name, &job->reply.attr);
    if (!verdict && (verdict = check_open(job, kind)))
        ucfs_forget(hub.volume, job->reply.attr.ino, 1);
    return verdict;
}

/* Takes over the reference. The name is marked, so the rings must be looked at again. */
static int add_handle(struct job *job, enum handle_kind kind)
{
    struct handle *handle = handle_add(job->client, job->question.handle, job->reply.attr.ino);

    if (!handle)
        return FALLBACK_LIMIT;
    handle_name(handle, kind, job->site.bucket);
    handle->size = job->reply.attr.size;
    rings_drain();
    return 0;
}

/* Drops the lock meanwhile, and the caller's reference afterwards. */
static int read_out(struct job *job, uint32_t ino, uint64_t offset, uint32_t size, unsigned flags)
{
    order_unlock();

    ssize_t length = size ? ucfs_read(hub.volume, ino, job->data, size, offset, flags) : 0;
    ucfs_forget(hub.volume, ino, 1);
    order_lock();
    job->reply.size = length < 0 ? 0 : length;
    return length < 0 ? (int)length : 0;
}

static int copy_out(struct job *job)
{
    const struct ucfs_attr *attr = &job->reply.attr;
    int verdict = look_up(job, HANDLE_COPY);

    if (verdict)
        return verdict;
    host_hold(hub.volume, attr->ino);
    verdict = add_handle(job, HANDLE_COPY);
    if (verdict) {
        ucfs_forget(hub.volume, attr->ino, 1);
        return verdict;
    }
    feed_add(job->client, job->question.path);
    if (!read_out(job, attr->ino, 0, attr->size, 0) && job->reply.size == attr->size)
        return 0;

    /* It has changed or is damaged. The mount will say which. */
    struct handle *handle = handle_at(job->client, job->question.handle);
    if (handle)
        handle_drop(handle);
    return FALLBACK_PATH;
}

static void add_body(struct job *header)
{
    struct job body = {
        .client = header->client,
        .question = header->question,
        .data = header->data + header->reply.size,
        .room = header->room - header->reply.size,
    };

    body.question.handle = header->question.body - 1;
    if (!body.client->closed && header_to_body(body.question.path) && !copy_out(&body))
        header->reply.body = body.reply.attr;
}

static int open_copy(struct job *job)
{
    int verdict = copy_out(job);

    if (!verdict && job->question.body)
        add_body(job);
    tally.client_hits += !verdict;
    return verdict;
}

/* A listing is enough to leave a log with the kernel, which lets go only if it is asked. */
static void wrest_from_kernel(struct job *job)
{
    hub.hooks.drop_name(job->site.directory.attr.ino, job->site.name);
    order_unlock();
    hub.hooks.blocking();
    for (unsigned waited = 0;
         waited < FORGET_WAIT_MS && kernel_holds(job->site.bucket, job->reply.attr.ino, NULL);
         waited++)
        usleep(1000);
    order_lock();
    rings_drain();
}

static int open_appender(struct job *job)
{
    struct host_node now;
    int verdict = look_up(job, HANDLE_APPENDER);

    if (verdict == FALLBACK_HELD) {
        wrest_from_kernel(job);
        verdict = job->client->closed ? FALLBACK_HELD : look_up(job, HANDLE_APPENDER);
    }
    if (verdict)
        return verdict;

    /* It has the file to itself, and so knows where the end is. */
    uint32_t ino = job->reply.attr.ino;
    rings_recall(ino, HANDLE_STALE);
    if (host_peek(hub.volume, job->site.directory.attr.ino, job->site.name, &now) ||
        now.attr.ino != ino) {
        ucfs_forget(hub.volume, ino, 1);
        return FALLBACK_HELD;
    }
    job->reply.attr = now.attr;
    return add_handle(job, HANDLE_APPENDER);
}

/* For a file of the client's own making that has outgrown its buffer. */
static int read_back(struct job *job)
{
    const struct handle *handle = handle_at(job->client, job->question.handle);

    if (!handle || (handle->kind != HANDLE_DRAFT && handle->kind != HANDLE_PUBLISHED) ||
        job->question.size > SMALL_FILE_MAX)
        return -EINVAL;
    if (handle->verdict || handle->revoked & HANDLE_STALE)
        return handle->verdict ? -EIO : FALLBACK_HELD;
    if (!handle_hold(handle))
        return -ESTALE;
    return read_out(job, handle->ino, job->question.offset, job->question.size, UCFS_READ_NO_HIT);
}

/* ---- Calls ---- */

static int carry_out(struct job *job, const struct question *shared)
{
    static int (*const by_path[])(struct job *) = {
        [CALL_OPEN] = open_copy, [CALL_APPENDER] = open_appender, [CALL_STAT] = stat_path,
        [CALL_PROBE] = probe,    [CALL_UNLINK] = unlink_path,     [CALL_MKDIR] = make_directory,
    };
    struct question *question = &job->question;

    memcpy(question, shared, offsetof(struct question, path));
    atomic_signal_fence(memory_order_seq_cst); /* the compiler must not read it again */
    if (job->client->closed)
        return -ESHUTDOWN;
    if (question->kind == CALL_BARRIER)
        return 0;
    if (question->kind == CALL_READ)
        return read_back(job);
    if (question->kind > CALL_MKDIR || !path_copy(question->path, shared->path, PATH_BYTES))
        return -EINVAL;
    return by_path[question->kind](job);
}

/* Neither padding, nor what was found on the way to a refusal, is the client's to know. */
static void trim_attr(struct ucfs_attr *attr, bool is_wanted)
{
    size_t kept = is_wanted ? offsetof(struct ucfs_attr, lost) : 0;

    memset((char *)attr + kept, 0, sizeof(*attr) - kept);
}

static void finish_reply(struct reply *reply, int verdict)
{
    reply->verdict = verdict;
    trim_attr(&reply->attr, !verdict);
    trim_attr(&reply->body, !verdict);
    count_verdict(verdict);
    tally.client_round_trips++;
}

static void answer(struct client *client, unsigned index)
{
    struct call *call = &client->area->calls[index];
    struct job job;

    job.client = client;
    job.data = client->area->data[index];
    job.room = SMALL_FILE_MAX;
    memset(&job.reply, 0, sizeof(job.reply));
    client->area->asking &= ~(UINT64_C(1) << index);
    client->calls |= UINT64_C(1) << index;
    client->users++;

    rings_drain();
    holds_expire_absent();
    client_verify(client);
    if (!hub.board->may_defer)
        update_may_defer();
    job.reply.epoch = hub.board->epoch;
    finish_reply(&job.reply, carry_out(&job, &call->question));
    memcpy(&call->reply, &job.reply, sizeof(job.reply));
    client->calls &= ~(UINT64_C(1) << index);
    hub.was_active = true;

    if (atomic_exchange(&call->state, CALL_ANSWERED) == CALL_ASLEEP) {
        order_unlock();
        syscall(SYS_futex, &call->state, FUTEX_WAKE, 1, NULL, NULL, 0);
        order_lock();
    }
    client_put(client);
}

static uint64_t waiting_calls(const struct client *client)
{
    return client->area->asking & ~client->calls;
}

bool calls_are_waiting(void)
{
    for (unsigned i = 0; i < hub.count; i++)
        if (waiting_calls(hub.admitted[i]))
            return true;
    return false;
}

/* Clients take turns, and so do each one's calls. */
bool calls_answer_one(void)
{
    static unsigned turn;

    for (unsigned tried = 0; tried < hub.count; tried++) {
        struct client *client = hub.admitted[turn++ % hub.count];
        uint64_t waiting = waiting_calls(client);
        uint64_t later = waiting >> client->last_call >> 1 << client->last_call << 1;

        if (waiting) {
            client->last_call = __builtin_ctzll(later ? later : waiting);
            answer(client, client->last_call);
            return true;
        }
    }
    return false;
}
