/*
 * Who a client is, and what that lets it do. The daemon never refuses anything itself: what it does
 * not allow goes to the mount, where the kernel decides. So these checks need only be no looser.
 */
#include <fcntl.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "hub.h"
#include "mounts.h"

static void *close_descriptor(void *fd)
{
    close((int)(intptr_t)fd);
    return NULL;
}

/* It may be a namespace's last use. Closing then unmounts, which waits for this very daemon. */
static void close_in_background(int fd)
{
    pthread_t thread;

    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    if (pthread_create(&thread, NULL, close_descriptor, (void *)(intptr_t)fd) == 0)
        pthread_detach(thread);
    else
        close(fd);
}

/* The caller frees it. */
static char *read_at(int directory, const char *name)
{
    int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return NULL;

    char *text = read_proc_file(fd);
    close(fd);
    return text;
}

/* What follows a label at the start of a line. The kernel escapes newlines in a process's name. */
static const char *field(const char *text, const char *label)
{
    const char *found = text ? strstr(text, label) : NULL;

    return found ? found + strlen(label) : NULL;
}

/* Of the real, effective, saved and file system IDs, the last. */
static bool parse_id(const char *line, uint32_t *id)
{
    for (unsigned i = 0; line && i < 4; i++) {
        char *end;

        *id = strtoul(line, &end, 10);
        line = end == line ? NULL : end;
    }
    return line;
}

static bool parse_groups(const char *line, struct identity *identity)
{
    if (!line)
        return false;

    const char *end = line + strcspn(line, "\n");
    identity->groups = calloc((end - line) / 2 + 1, sizeof(*identity->groups));
    for (char *next; identity->groups && (line += strspn(line, " \t")) < end; line = next) {
        identity->groups[identity->group_count++] = strtoul(line, &next, 10);
        if (next == line)
            return false;
    }
    return identity->groups;
}

static bool read_status(int process, struct identity *identity)
{
    char *status = read_at(process, "status");
    const char *capabilities = field(status, "\nCapEff:");
    bool whole = capabilities && parse_id(field(status, "\nUid:"), &identity->uid) &&
                 parse_id(field(status, "\nGid:"), &identity->gid) &&
                 parse_groups(field(status, "\nGroups:"), identity);

    identity->overrides =
        whole && !identity->uid && strtoull(capabilities, NULL, 16) >> CAP_DAC_OVERRIDE & 1;
    free(status);
    return whole;
}

/* Capabilities in another user namespace mean something else, and so do the IDs in a stat. */
static bool shares_our_users(int process)
{
    char *theirs = read_at(process, "uid_map");
    char *ours = read_at(AT_FDCWD, "/proc/self/uid_map");
    bool same = theirs && ours ? !strcmp(theirs, ours) : !theirs && !ours && errno == ENOENT;

    free(theirs);
    free(ours);
    return same;
}

/* By AppArmor, whose rules go by path; or by a limit on the size of files. */
static bool is_confined(int process)
{
    char *label = read_at(process, "attr/current");
    char *limits = read_at(process, "limits");
    const char *size = field(limits, "\nMax file size");
    bool confined = field(label, "(enforce)") || field(label, "(kill)") || !size ||
                    size[strspn(size, " ")] != 'u' /* nlimited */;

    free(label);
    free(limits);
    return confined;
}

static int open_mounts(int process)
{
    return openat(process, "mountinfo", O_RDONLY | O_CLOEXEC);
}

static bool read_mounts(int process, struct mount_table *table)
{
    int fd = open_mounts(process);

    *table = (struct mount_table){0};
    if (fd < 0)
        return false;

    /* In that order: a user with a namespace of its own can make the table as long as it likes. */
    bool whole = shares_our_users(process) && mounts_read(fd, table);
    close_in_background(fd);
    return whole && !mounts_are_covered(table, hub.device);
}

/* On success the caller frees the table. */
static int examine(int process, struct identity *identity, struct mount_table *table)
{
    *identity = (struct identity){0};
    /* If it exits meanwhile, this thread may have to write its mappings back through the mount. */
    hub.hooks.blocking();
    if (read_mounts(process, table) && read_status(process, identity) && !is_confined(process))
        return 0;
    identity_free(identity);
    mounts_free(table);

    /* A process leaves its namespace as it exits, before it is a zombie. */
    int fd = open_mounts(process);
    if (fd < 0)
        return -ESRCH;
    close_in_background(fd);
    return -EPERM;
}

int identity_read(int process, struct identity *identity)
{
    struct mount_table table;
    int err = examine(process, identity, &table);

    if (err)
        return err;
    identity->mounts = calloc(table.count + 1, sizeof(*identity->mounts));
    for (size_t i = 0; identity->mounts && i < table.count; i++)
        if (table.entries[i].device == hub.device && table.entries[i].is_writable)
            identity->mounts[identity->mount_count++] = table.entries[i].id;
    mounts_free(&table);
    if (identity->mount_count)
        return 0;
    identity_free(identity);
    return -EPERM;
}

void identity_free(struct identity *identity)
{
    free(identity->groups);
    free(identity->mounts);
    *identity = (struct identity){0};
}

/* It may have come through any of its mounts. One that has gone is like an open directory. */
static bool may_still_write(const struct identity *before, const struct mount_table *table)
{
    for (const struct mount_entry *entry = table->entries; entry < table->entries + table->count;
         entry++)
        for (size_t i = 0; entry->device == hub.device && i < before->mount_count; i++)
            if (entry->id == before->mounts[i] && !entry->is_writable)
                return false;
    return true;
}

int identity_verify(int process, const struct identity *before)
{
    struct mount_table table;
    struct identity now;
    int err = examine(process, &now, &table);

    if (err)
        return err;

    bool same = now.uid == before->uid && now.gid == before->gid &&
                now.overrides >= before->overrides && may_still_write(before, &table) &&
                now.group_count == before->group_count &&
                !memcmp(now.groups, before->groups, now.group_count * sizeof(*now.groups));
    identity_free(&now);
    mounts_free(&table);
    return same ? 0 : -EPERM;
}

int process_open(pid_t thread, pid_t *pid)
{
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/status", thread);

    char *status = read_at(AT_FDCWD, path);
    const char *group = field(status, "\nTgid:");
    *pid = group ? (pid_t)strtol(group, NULL, 10) : 0;
    free(status);
    snprintf(path, sizeof(path), "/proc/%d", *pid);
    return open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
}

bool process_has_thread(int process, pid_t thread)
{
    char path[32];

    snprintf(path, sizeof(path), "task/%d", thread);
    return faccessat(process, path, F_OK, 0) == 0;
}

static bool is_in_group(const struct identity *identity, uint32_t gid)
{
    for (size_t i = 0; i < identity->group_count; i++)
        if (identity->groups[i] == gid)
            return true;
    return identity->gid == gid;
}

bool may_access(const struct identity *identity, const struct ucfs_attr *attr, unsigned wanted)
{
    unsigned shift = attr->uid == identity->uid ? 6 : is_in_group(identity, attr->gid) ? 3 : 0;

    return identity->overrides || (attr->mode >> shift & wanted) == wanted;
}
