/* Calls that find, make and remove names. */
#include <stdio.h>
#include <unistd.h>

#include "hub.h"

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

int job_locate(struct job *job, bool leasing)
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

int call_probe(struct job *job)
{
    int verdict = job_locate(job, true);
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

int call_mkdir(struct job *job)
{
    struct site *site = &job->site;
    int verdict = job_locate(job, false);

    if (verdict)
        return verdict;
    if (may_access(&job->client->identity, &site->directory.attr, W_OK) &&
        is_absent(site, site->name)) {
        /* Even its own lease: the client's other threads cannot know of this yet. */
        lease_take(site->key, NOBODY);
        shape_change(site->key);
        rings_drain();
    }
    verdict = add_directory(job->client, site, job->question.mode, job->done);
    job->reply.directory.flags = 0;
    if ((!verdict || verdict == -EEXIST) && !walk_into(job->client, job->question.path, site))
        report_directory(job);
    return verdict;
}

/* ---- Files ---- */

int call_stat(struct job *job)
{
    struct host_node found;
    int verdict = job_locate(job, false);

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

int call_unlink(struct job *job)
{
    struct site *site = &job->site;
    struct host_node found;
    int verdict = job_locate(job, false);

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
    host_watch(job->done);
    verdict = ucfs_unlink(hub.volume, site->directory.attr.ino, site->name);
    host_watch(NULL);
    holds_expire_attributes(site->directory.attr.ino);
    return verdict;
}
