/* libc's functions that take a descriptor. */
#include "wrap.h"

#include <aio.h>
#include <dirent.h>
#include <linux/fs.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/xattr.h>

/* What fortified programs call, and those built before glibc 2.33. */
ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room);
ssize_t __pread_chk(int fd, void *buffer, size_t size, off_t offset, size_t room);
int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room);
int __dprintf_chk(int fd, int flag, const char *format, ...) __attribute__((format(printf, 3, 4)));
int __vdprintf_chk(int fd, int flag, const char *format, va_list arguments)
    __attribute__((format(printf, 3, 0)));
int __fxstat(int version, int fd, struct stat *status);

/* ---- Reading and writing ---- */

static long read_at(int fd, const struct iovec *parts, int count, off_t offset)
{
    return offset < 0 && opening_of(fd) ? -EINVAL : descriptor_read(fd, parts, count, offset);
}

static long write_at(int fd, const struct iovec *parts, int count, off_t offset)
{
    return offset < 0 && opening_of(fd) ? -EINVAL : descriptor_write(fd, parts, count, offset);
}

EXPORT ssize_t read(int fd, void *buffer, size_t size)
{
    return OR_ELSE(descriptor_read(fd, &(struct iovec){buffer, size}, 1, AT_POSITION),
                   NEXT(read)(fd, buffer, size));
}

EXPORT ssize_t pread(int fd, void *buffer, size_t size, off_t offset)
{
    return OR_ELSE(read_at(fd, &(struct iovec){buffer, size}, 1, offset),
                   NEXT(pread)(fd, buffer, size, offset));
}

EXPORT ssize_t readv(int fd, const struct iovec *parts, int count)
{
    return OR_ELSE(descriptor_read(fd, parts, count, AT_POSITION), NEXT(readv)(fd, parts, count));
}

EXPORT ssize_t preadv(int fd, const struct iovec *parts, int count, off_t offset)
{
    return OR_ELSE(read_at(fd, parts, count, offset), NEXT(preadv)(fd, parts, count, offset));
}

EXPORT ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room)
{
    return size <= room ? read(fd, buffer, size) : NEXT(__read_chk)(fd, buffer, size, room);
}

EXPORT ssize_t __pread_chk(int fd, void *buffer, size_t size, off_t offset, size_t room)
{
    return size <= room ? pread(fd, buffer, size, offset)
                        : NEXT(__pread_chk)(fd, buffer, size, offset, room);
}

EXPORT ssize_t write(int fd, const void *data, size_t size)
{
    return OR_ELSE(descriptor_write(fd, &(struct iovec){(void *)data, size}, 1, AT_POSITION),
                   NEXT(write)(fd, data, size));
}

EXPORT ssize_t pwrite(int fd, const void *data, size_t size, off_t offset)
{
    return OR_ELSE(write_at(fd, &(struct iovec){(void *)data, size}, 1, offset),
                   NEXT(pwrite)(fd, data, size, offset));
}

EXPORT ssize_t writev(int fd, const struct iovec *parts, int count)
{
    return OR_ELSE(descriptor_write(fd, parts, count, AT_POSITION), NEXT(writev)(fd, parts, count));
}

EXPORT ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
    return OR_ELSE(write_at(fd, parts, count, offset), NEXT(pwritev)(fd, parts, count, offset));
}

EXPORT ssize_t sendfile(int to, int from, off_t *offset, size_t size)
{
    if (!before_descriptor(to))
        return -1;
    return OR_ELSE(descriptor_send(to, from, offset, size), NEXT(sendfile)(to, from, offset, size));
}

EXPORT void *mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    long result = flags & MAP_ANONYMOUS
                      ? PASS
                      : descriptor_map(fd, size, protection, flags, offset, &address);

    if (result == PASS)
        return NEXT(mmap)(address, size, protection, flags, fd, offset);
    return with_errno(result) < 0 ? MAP_FAILED : address;
}

/* ---- The descriptor itself ---- */

EXPORT off_t lseek(int fd, off_t offset, int whence)
{
    return OR_ELSE(descriptor_seek(fd, offset, whence), NEXT(lseek)(fd, offset, whence));
}

EXPORT int fstat(int fd, struct stat *status)
{
    return OR_ELSE(descriptor_stat(fd, status), NEXT(fstat)(fd, status));
}

EXPORT int __fxstat(int version, int fd, struct stat *status)
{
    (void)version;
    return fstat(fd, status);
}

EXPORT int fchmod(int fd, mode_t mode)
{
    return OR_ELSE(descriptor_chmod(fd, mode), NEXT(fchmod)(fd, mode));
}

EXPORT int close(int fd)
{
    return OR_ELSE(descriptor_close(fd), NEXT(close)(fd));
}

EXPORT int posix_fadvise(int fd, off_t offset, off_t size, int advice)
{
    return opening_of(fd) ? 0 : NEXT(posix_fadvise)(fd, offset, size, advice);
}

/* The placeholder keeps the close-on-exec flag. */
EXPORT int fcntl(int fd, int command, ...)
{
    va_list arguments;

    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if ((command == F_SETLK || command == F_SETLKW) && !before_locking(fd))
        return -1;
    if (command != F_GETFD && command != F_SETFD && !before_descriptor(fd))
        return -1;
    return NEXT(fcntl)(fd, command, argument);
}

EXPORT int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;

    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if ((request == FIOCLEX || request == FIONCLEX) && opening_of(fd))
        return fcntl(fd, F_SETFD, request == FIOCLEX ? FD_CLOEXEC : 0);
    /* A volume cannot share blocks, and a program that has been told so goes on to copy. */
    if (request == FICLONE && (opening_of(fd) || opening_of((int)(intptr_t)argument)))
        return (int)with_errno(-EOPNOTSUPP);
    return before_descriptor(fd) ? NEXT(ioctl)(fd, request, argument) : -1;
}

EXPORT int isatty(int fd)
{
    if (!opening_of(fd))
        return NEXT(isatty)(fd);
    errno = ENOTTY;
    return 0;
}

EXPORT int fchdir(int fd)
{
    int result = before_descriptor(fd) ? NEXT(fchdir)(fd) : -1;

    paths_note_chdir();
    return result;
}

/* ---- Left to the mount, with a real descriptor ---- */

static bool before_copying(int from, int to)
{
    if (!before_descriptor(from))
        return false;
    if (from != to)
        before_replacing(to);
    return true;
}

static bool before_both(int fd, int other)
{
    return before_descriptor(fd) && before_descriptor(other);
}

static void before_polling(const struct pollfd *fds, nfds_t count)
{
    for (nfds_t i = 0; any_openings() && i < count; i++)
        before_descriptor(fds[i].fd);
}

static void before_selecting(int count, const fd_set *reading, const fd_set *writing)
{
    for (int fd = 0; any_openings() && fd < count; fd++)
        if (opening_of(fd) &&
            ((reading && FD_ISSET(fd, reading)) || (writing && FD_ISSET(fd, writing))))
            before_descriptor(fd);
}

static bool before_sending(const struct msghdr *message)
{
    struct cmsghdr *header = any_openings() ? CMSG_FIRSTHDR(message) : NULL;

    for (; header; header = CMSG_NXTHDR((struct msghdr *)message, header)) {
        const int *fds = (const int *)CMSG_DATA(header);

        if (header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t i = 0; CMSG_LEN((i + 1) * sizeof(int)) <= header->cmsg_len; i++)
            if (!before_descriptor(fds[i]))
                return false;
    }
    return true;
}

static void before_listed_io(struct aiocb *const list[], int count)
{
    for (int i = 0; i < count; i++)
        if (list[i])
            before_descriptor(list[i]->aio_fildes);
}

EXPORT int dprintf(int fd, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int result = vdprintf(fd, format, arguments);
    va_end(arguments);
    return result;
}

EXPORT int __dprintf_chk(int fd, int flag, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int result = __vdprintf_chk(fd, flag, format, arguments);
    va_end(arguments);
    return result;
}

EXPORT FILE *fdopen(int fd, const char *mode)
{
    return before_descriptor(fd) ? NEXT(fdopen)(fd, mode) : NULL;
}

EXPORT DIR *fdopendir(int fd)
{
    return before_directory(fd) ? NEXT(fdopendir)(fd) : NULL;
}

EXPORT void rewinddir(DIR *directory)
{
    before_directory(dirfd(directory));
    NEXT(rewinddir)(directory);
}

EXPORT int posix_fallocate(int fd, off_t offset, off_t size)
{
    return before_descriptor(fd) ? NEXT(posix_fallocate)(fd, offset, size) : errno;
}

/* clang-format off */
WHEN(before_descriptor(fd), int, dup, (int fd), (fd))
WHEN(before_copying(fd, to), int, dup2, (int fd, int to), (fd, to))
WHEN(before_copying(fd, to), int, dup3, (int fd, int to, int flags), (fd, to, flags))
WHEN(before_sending(message), ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags),
     (fd, message, flags))

WHEN(before_directory(fd), int, fsync, (int fd), (fd))
WHEN(before_directory(fd), int, fdatasync, (int fd), (fd))
WHEN(before_directory(fd), int, syncfs, (int fd), (fd))
WHEN(before_directory(fd), ssize_t, getdents64, (int fd, void *to, size_t size), (fd, to, size))
WHEN(before_descriptor(fd), int, sync_file_range,
     (int fd, off64_t offset, off64_t size, unsigned flags), (fd, offset, size, flags))
WHEN(before_descriptor(fd), int, ftruncate, (int fd, off_t size), (fd, size))
WHEN(before_descriptor(fd), int, fallocate, (int fd, int mode, off_t offset, off_t size),
     (fd, mode, offset, size))
WHEN(before_descriptor(fd), ssize_t, readahead, (int fd, off64_t offset, size_t size),
     (fd, offset, size))
WHEN(before_descriptor(fd), int, flock, (int fd, int operation), (fd, operation))
WHEN(before_locking(fd), int, lockf, (int fd, int command, off_t size), (fd, command, size))

WHEN(before_descriptor(fd), int, fchown, (int fd, uid_t uid, gid_t gid), (fd, uid, gid))
WHEN(before_descriptor(fd), int, futimes, (int fd, const struct timeval times[2]), (fd, times))
WHEN(before_descriptor(fd), int, futimens, (int fd, const struct timespec times[2]), (fd, times))
WHEN(before_descriptor(fd), int, fsetxattr,
     (int fd, const char *name, const void *value, size_t size, int flags),
     (fd, name, value, size, flags))
WHEN(before_descriptor(fd), ssize_t, fgetxattr,
     (int fd, const char *name, void *value, size_t size), (fd, name, value, size))
WHEN(before_descriptor(fd), ssize_t, flistxattr, (int fd, char *names, size_t size),
     (fd, names, size))
WHEN(before_descriptor(fd), int, fremovexattr, (int fd, const char *name), (fd, name))

WHEN(before_descriptor(fd), ssize_t, preadv2,
     (int fd, const struct iovec *parts, int count, off_t offset, int flags),
     (fd, parts, count, offset, flags))
WHEN(before_descriptor(fd), ssize_t, pwritev2,
     (int fd, const struct iovec *parts, int count, off_t offset, int flags),
     (fd, parts, count, offset, flags))
WHEN(before_both(from, to), ssize_t, copy_file_range,
     (int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size, unsigned flags),
     (from, from_offset, to, to_offset, size, flags))
WHEN(before_both(from, to), ssize_t, splice,
     (int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size, unsigned flags),
     (from, from_offset, to, to_offset, size, flags))
WHEN(before_descriptor(fd), int, vdprintf, (int fd, const char *format, va_list arguments),
     (fd, format, arguments))
WHEN(before_descriptor(fd), int, __vdprintf_chk,
     (int fd, int flag, const char *format, va_list arguments), (fd, flag, format, arguments))
WHEN(before_descriptor(io->aio_fildes), int, aio_read, (struct aiocb *io), (io))
WHEN(before_descriptor(io->aio_fildes), int, aio_write, (struct aiocb *io), (io))
WHEN(before_descriptor(io->aio_fildes), int, aio_fsync, (int kind, struct aiocb *io), (kind, io))
AFTER(before_listed_io(list, count), int, lio_listio,
      (int mode, struct aiocb *const list[], int count, struct sigevent *event),
      (mode, list, count, event))

WHEN(before_descriptor(fd), int, epoll_ctl,
     (int epoll, int operation, int fd, struct epoll_event *event), (epoll, operation, fd, event))
AFTER(before_polling(fds, count), int, poll, (struct pollfd *fds, nfds_t count, int timeout),
      (fds, count, timeout))
AFTER(before_polling(fds, count), int, __poll_chk,
      (struct pollfd *fds, nfds_t count, int timeout, size_t room), (fds, count, timeout, room))
AFTER(before_polling(fds, count), int, ppoll,
      (struct pollfd *fds, nfds_t count, const struct timespec *timeout, const sigset_t *mask),
      (fds, count, timeout, mask))
AFTER(before_selecting(count, in, out), int, select,
      (int count, fd_set *in, fd_set *out, fd_set *errors, struct timeval *timeout),
      (count, in, out, errors, timeout))
AFTER(before_selecting(count, in, out), int, pselect,
      (int count, fd_set *in, fd_set *out, fd_set *errors, const struct timespec *timeout,
       const sigset_t *mask),
      (count, in, out, errors, timeout, mask))

ALSO(pread64, pread);
ALSO(preadv64, preadv);
ALSO(__pread64_chk, __pread_chk);
ALSO(pwrite64, pwrite);
ALSO(pwritev64, pwritev);
ALSO(sendfile64, sendfile);
ALSO(mmap64, mmap);
ALSO(lseek64, lseek);
ALSO(fstat64, fstat);
ALSO(__fxstat64, __fxstat);
ALSO(posix_fadvise64, posix_fadvise);
ALSO(posix_fallocate64, posix_fallocate);
ALSO(fcntl64, fcntl);
ALSO(ftruncate64, ftruncate);
ALSO(fallocate64, fallocate);
ALSO(lockf64, lockf);
ALSO(preadv64v2, preadv2);
ALSO(pwritev64v2, pwritev2);
ALSO(aio_read64, aio_read);
ALSO(aio_write64, aio_write);
ALSO(aio_fsync64, aio_fsync);
ALSO(lio_listio64, lio_listio);
/* clang-format on */
