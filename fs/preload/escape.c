/* Whatever the library does not do itself, the mount does, once it has been shown the files. */
#include <stdio.h>

#include "preload.h"

#define STATUS_FLAGS (O_APPEND | O_NONBLOCK)

/* This is the better way, since /proc and inotify then have the file's name. */
static int open_by_path(const struct file *file, int flags)
{
    char path[PATH_MAX];
    struct stat status;

    if (file->kind == FILE_DRAFT || !full_path(file->session, file->path, path))
        return -1;

    int fd = open(path, (flags & O_ACCMODE) | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0 || (fstat(fd, &status) == 0 && status.st_ino == file->attr.ino &&
                   status.st_dev == file->session->device))
        return fd;
    close(fd);
    return -1;
}

static int open_by_handle(const struct file *file, int flags)
{
    char name[TICKET_LENGTH + 32], path[PATH_MAX];

    /* The kernel may still have the name from the last time. */
    snprintf(name, sizeof(name), "%s-%u-%x", file->session->ticket, file->handle,
             (unsigned)random_number());
    if (!door_path(file->session, name, path))
        return -ENAMETOOLONG;

    int fd = open(path, (flags & O_ACCMODE) | O_CREAT | O_EXCL | O_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    /* A draft's mode is sent with its name, and this one has none. */
    if (file->kind == FILE_DRAFT)
        fchmod(fd, file->attr.mode & ALLPERMS);
    return fd;
}

static int open_for_real(struct file *file, int flags)
{
    if (draft_finish(file))
        return file->error;

    int fd = open_by_path(file, flags);
    if (fd < 0)
        fd = open_by_handle(file, flags);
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
