/* Calls that open and read files. */
#include <unistd.h>

#include "hub.h"

#define FORGET_WAIT_MS 20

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
    int verdict = job_locate(job, false);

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
    struct handle handle = {
        .index = job->question.handle,
        .kind = kind,
        .ino = job->reply.attr.ino,
        .bucket = job->site.bucket,
        .size = job->reply.attr.size,
    };

    if (!handle_add(job->client, handle))
        return FALLBACK_LIMIT;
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

int call_open(struct job *job)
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

int call_appender(struct job *job)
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
int call_read(struct job *job)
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
