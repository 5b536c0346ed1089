/* Whatever the library does not do itself, the mount does, once it has been shown the files. */
#include <stdio.h>
#include <sys/mman.h>

#include "preload.h"

#define STATUS_FLAGS (O_APPEND | O_NONBLOCK)

/* -ESTALE if it is another file. */
static int open_checked(const struct file *file, const char *path, int flags)
{
    int fd = open(path, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0);
    struct stat status;

    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) == 0 && status.st_ino == file->attr.ino &&
        status.st_dev == file->session->device)
        return fd;
    close(fd);
    return -ESTALE;
}

/* This is the better way, since /proc and inotify then have the file's name. */
static int open_by_path(const struct file *file, int access)
{
    char path[PATH_MAX];

    if (file->kind == FILE_DRAFT || !full_path(file->session, file->path, path))
        return -ENOENT;
    return open_checked(file, path, access);
}

static int open_by_handle(const struct file *file, int flags)
{
    char name[TICKET_LENGTH + 32], path[PATH_MAX];

    /* The kernel may still have the name from the last time. */
    snprintf(name, sizeof(name), "%s%c%u-%x", file->session->ticket, flags & O_CREAT ? '+' : '-',
             file->handle, (unsigned)random_number());

    int fd = door_path(file->session, name, path) ? open_checked(file, path, flags) : -ENAMETOOLONG;
    /* A draft's mode is sent with its name, and this one has none. */
    if (fd >= 0 && file->kind == FILE_DRAFT)
        fchmod(fd, file->attr.mode & ALLPERMS);
    return fd;
}

/* Its reader has lost the right to open it, but not to read what it had opened. */
static int open_copy(const struct file *file)
{
    int fd = memfd_create("ucfs-copy", MFD_CLOEXEC);
    ssize_t size = (ssize_t)file->attr.size;

    if (fd < 0 || !size || write(fd, file->buffer->bytes, size) == size)
        return fd < 0 ? -errno : fd;
    close(fd);
    return -ENOMEM;
}

static int open_for_real(struct file *file, int flags)
{
    if (draft_finish(file))
        return file->error;

    int access = flags & O_ACCMODE;
    int fd = open_by_path(file, access);
    if (fd < 0)
        fd = open_by_handle(file, access);
    if (fd == -EACCES)
        fd = file->kind == FILE_COPY ? open_copy(file)
                                     : open_by_handle(file, access | O_CREAT | O_EXCL);
    if (channel_is_alive(file->session))
        return fd;
    /* To the next daemon, the inode number may mean another file. */
    if (fd >= 0)
        close(fd);
    return -ENOTCONN;
}

int escape(struct opening *opening)
{
    struct file *file = opening->file;
    int fd = open_for_real(file, opening->flags);

    if (fd < 0)
        return fd;

    int on_exec = fcntl(opening->fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0;
    bool placed = fcntl(fd, F_SETFL, opening->flags & STATUS_FLAGS) == 0 &&
                  lseek(fd, (off_t)opening->position, SEEK_SET) >= 0 &&
                  dup3(fd, opening->fd, on_exec) >= 0;
    int err = placed ? 0 : -errno;
    close(fd);
    if (err)
        return err;
    fall_back(file->session, FALLBACK_CALL);
    opening_free(opening);
    file_close(file);
    return 0;
}

void escape_all(struct session *session)
{
    for (struct opening *opening = LIST_FIRST(&session->openings), *next; opening; opening = next) {
        next = LIST_NEXT(opening, link);
        escape(opening);
    }
}

void escape_file(struct session *session, const struct stat *status)
{
    for (struct opening *opening = LIST_FIRST(&session->openings), *next; opening; opening = next) {
        next = LIST_NEXT(opening, link);
        if (session->device == status->st_dev && opening->file->attr.ino == status->st_ino)
            escape(opening);
    }
}

static bool is_beneath(const char *path, const char *directory)
{
    size_t length = strlen(directory);

    return !length || (!strncmp(path, directory, length) && (!path[length] || path[length] == '/'));
}

static bool is_named(const char *path, const char *name)
{
    return !strcmp(last_name(path), name);
}

static void publish_if(struct session *session, bool (*matches)(const char *path, const char *text),
                       const char *text)
{
    for (struct file *file = TAILQ_FIRST(&session->drafts), *next; file; file = next) {
        next = TAILQ_NEXT(file, queue);
        if (matches(file->path, text))
            draft_finish(file);
    }
}

void publish_beneath(struct session *session, const char *path)
{
    publish_if(session, is_beneath, path);
}

void publish_named(struct session *session, const char *name)
{
    publish_if(session, is_named, name);
}

void publish_all(struct session *session)
{
    publish_beneath(session, "");
}

void publish_above(const struct target *target)
{
    struct session *session = target->session;

    if (TAILQ_EMPTY(&session->drafts))
        return;
    for (const char *slash = target->path; (slash = strchr(slash + 1, '/'));) {
        struct file *file = file_find_at(session, target->path, slash - target->path);

        if (file && file->kind == FILE_DRAFT)
            draft_finish(file);
    }
}
