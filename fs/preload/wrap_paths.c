/* libc's functions that take a path. */
#include "wrap.h"

#include <dirent.h>
#include <ftw.h>
#include <glob.h>
#include <stdio.h>
#include <sys/inotify.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/time.h>
#include <sys/xattr.h>
#include <utime.h>

/* What fortified programs call, and those built before glibc 2.33. */
int __open_2(const char *path, int flags);
int __openat_2(int directory, const char *path, int flags);
int __xstat(int version, const char *path, struct stat *status);
int __lxstat(int version, const char *path, struct stat *status);
int __fxstatat(int version, int directory, const char *path, struct stat *status, int flags);
char *__realpath_chk(const char *path, char *resolved, size_t room);

/* ---- Opening ---- */

static int open_at(int directory, const char *path, int flags, mode_t mode)
{
    return OR_ELSE(path_open(directory, path, flags, mode),
                   NEXT(openat)(directory, path, flags, mode));
}

static mode_t mode_in(int flags, va_list arguments)
{
    return flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(arguments, mode_t) : 0;
}

EXPORT int open(const char *path, int flags, ...)
{
    va_list arguments;

    va_start(arguments, flags);
    mode_t mode = mode_in(flags, arguments);
    va_end(arguments);
    return OR_ELSE(path_open(AT_FDCWD, path, flags, mode), NEXT(open)(path, flags, mode));
}

EXPORT int openat(int directory, const char *path, int flags, ...)
{
    va_list arguments;

    va_start(arguments, flags);
    mode_t mode = mode_in(flags, arguments);
    va_end(arguments);
    return open_at(directory, path, flags, mode);
}

EXPORT int __open_2(const char *path, int flags)
{
    return open_at(AT_FDCWD, path, flags, 0);
}

EXPORT int __openat_2(int directory, const char *path, int flags)
{
    return open_at(directory, path, flags, 0);
}

EXPORT int creat(const char *path, mode_t mode)
{
    return open_at(AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

static int make_temporary(char *pattern, int suffix_length, int flags)
{
    return OR_ELSE(path_make_temporary(pattern, suffix_length, flags),
                   NEXT(mkostemps)(pattern, suffix_length, flags));
}

EXPORT int mkstemp(char *pattern)
{
    return make_temporary(pattern, 0, 0);
}

EXPORT int mkostemp(char *pattern, int flags)
{
    return make_temporary(pattern, 0, flags);
}

EXPORT int mkstemps(char *pattern, int suffix_length)
{
    return make_temporary(pattern, suffix_length, 0);
}

EXPORT int mkostemps(char *pattern, int suffix_length, int flags)
{
    return make_temporary(pattern, suffix_length, flags);
}

/* ---- Attributes. The daemon answers for no link, so following one is not its concern. ---- */

EXPORT int stat(const char *path, struct stat *status)
{
    return OR_ELSE(path_stat(AT_FDCWD, path, status), NEXT(stat)(path, status));
}

EXPORT int lstat(const char *path, struct stat *status)
{
    return OR_ELSE(path_stat(AT_FDCWD, path, status), NEXT(lstat)(path, status));
}

static long stat_at(int directory, const char *path, struct stat *status, int flags)
{
    if (flags & AT_EMPTY_PATH && is_empty_path(path))
        return descriptor_stat(directory, status);
    if (!(flags & ~(AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_EMPTY_PATH)))
        return path_stat(directory, path, status);
    before_path(directory, path);
    return PASS;
}

EXPORT int fstatat(int directory, const char *path, struct stat *status, int flags)
{
    return OR_ELSE(stat_at(directory, path, status, flags),
                   NEXT(fstatat)(directory, path, status, flags));
}

EXPORT int __xstat(int version, const char *path, struct stat *status)
{
    (void)version;
    return stat(path, status);
}

EXPORT int __lxstat(int version, const char *path, struct stat *status)
{
    (void)version;
    return lstat(path, status);
}

EXPORT int __fxstatat(int version, int directory, const char *path, struct stat *status, int flags)
{
    (void)version;
    return fstatat(directory, path, status, flags);
}

EXPORT int chmod(const char *path, mode_t mode)
{
    return OR_ELSE(path_chmod(AT_FDCWD, path, mode), NEXT(chmod)(path, mode));
}

/* ---- Names ---- */

EXPORT int unlink(const char *path)
{
    return OR_ELSE(path_unlink(AT_FDCWD, path), NEXT(unlink)(path));
}

EXPORT int remove(const char *path)
{
    return OR_ELSE(path_unlink(AT_FDCWD, path), NEXT(remove)(path));
}

EXPORT int unlinkat(int directory, const char *path, int flags)
{
    if (flags)
        before_path(directory, path);
    return OR_ELSE(flags ? PASS : path_unlink(directory, path),
                   NEXT(unlinkat)(directory, path, flags));
}

EXPORT int mkdir(const char *path, mode_t mode)
{
    return OR_ELSE(path_mkdir(AT_FDCWD, path, mode), NEXT(mkdir)(path, mode));
}

EXPORT int mkdirat(int directory, const char *path, mode_t mode)
{
    return OR_ELSE(path_mkdir(directory, path, mode), NEXT(mkdirat)(directory, path, mode));
}

EXPORT int rename(const char *from, const char *to)
{
    return OR_ELSE(path_rename(AT_FDCWD, from, AT_FDCWD, to), NEXT(rename)(from, to));
}

EXPORT int renameat(int from_directory, const char *from, int to_directory, const char *to)
{
    return OR_ELSE(path_rename(from_directory, from, to_directory, to),
                   NEXT(renameat)(from_directory, from, to_directory, to));
}

EXPORT int chdir(const char *path)
{
    int result = NEXT(chdir)(path);

    paths_note_chdir();
    return result;
}

/* ---- Left to the mount, which is first shown any drafts that they could reach ---- */

static void before(const char *path)
{
    before_path(AT_FDCWD, path);
}

static void before_both(int directory, const char *path, int other_directory, const char *other)
{
    before_path(directory, path);
    before_path(other_directory, other);
}

/* It goes through directories with calls of its own. */
static void before_walk(void)
{
    if (any_drafts() && enter()) {
        for_each_session(publish_all);
        leave(0);
    }
}

typedef int entry_filter(const struct dirent *);
typedef int entry_order(const struct dirent **, const struct dirent **);

/* clang-format off */
AFTER(before(path), FILE *, fopen, (const char *path, const char *mode), (path, mode))
AFTER(before(path), FILE *, freopen, (const char *path, const char *mode, FILE *stream),
      (path, mode, stream))
AFTER(before(path), DIR *, opendir, (const char *path), (path))
AFTER(before(path), int, scandir,
      (const char *path, struct dirent ***list, entry_filter *filter, entry_order *order),
      (path, list, filter, order))
AFTER(before_walk(), int, ftw, (const char *path, __ftw_func_t visit, int fds), (path, visit, fds))
AFTER(before_walk(), int, nftw, (const char *path, __nftw_func_t visit, int fds, int flags),
      (path, visit, fds, flags))
AFTER(before_walk(), int, glob,
      (const char *pattern, int flags, int (*failed)(const char *, int), glob_t *found),
      (pattern, flags, failed, found))

AFTER(before(path), int, access, (const char *path, int mode), (path, mode))
AFTER(before(path), int, euidaccess, (const char *path, int mode), (path, mode))
AFTER(before_path(at, path), int, faccessat, (int at, const char *path, int mode, int flags),
      (at, path, mode, flags))
AFTER(before_path(at, path), int, statx,
      (int at, const char *path, int flags, unsigned mask, struct statx *status),
      (at, path, flags, mask, status))
AFTER(before(path), ssize_t, readlink, (const char *path, char *to, size_t size), (path, to, size))
AFTER(before_path(at, path), ssize_t, readlinkat, (int at, const char *path, char *to, size_t size),
      (at, path, to, size))
AFTER(before(path), char *, realpath, (const char *path, char *to), (path, to))
AFTER(before(path), char *, __realpath_chk, (const char *path, char *to, size_t room),
      (path, to, room))
AFTER(before(path), char *, canonicalize_file_name, (const char *path), (path))
AFTER(before(path), int, statfs, (const char *path, struct statfs *space), (path, space))
AFTER(before(path), int, statvfs, (const char *path, struct statvfs *space), (path, space))
AFTER(before(path), int, inotify_add_watch, (int fd, const char *path, uint32_t mask),
      (fd, path, mask))

AFTER(before(path), int, truncate, (const char *path, off_t size), (path, size))
AFTER(before(path), int, lchmod, (const char *path, mode_t mode), (path, mode))
AFTER(before_path(at, path), int, fchmodat, (int at, const char *path, mode_t mode, int flags),
      (at, path, mode, flags))
AFTER(before(path), int, chown, (const char *path, uid_t uid, gid_t gid), (path, uid, gid))
AFTER(before(path), int, lchown, (const char *path, uid_t uid, gid_t gid), (path, uid, gid))
AFTER(before_path(at, path), int, fchownat,
      (int at, const char *path, uid_t uid, gid_t gid, int flags), (at, path, uid, gid, flags))
AFTER(before(path), int, utime, (const char *path, const struct utimbuf *times), (path, times))
AFTER(before(path), int, utimes, (const char *path, const struct timeval times[2]), (path, times))
AFTER(before(path), int, lutimes, (const char *path, const struct timeval times[2]), (path, times))
AFTER(before_path(at, path), int, futimesat,
      (int at, const char *path, const struct timeval times[2]), (at, path, times))
AFTER(before_path(at, path), int, utimensat,
      (int at, const char *path, const struct timespec times[2], int flags),
      (at, path, times, flags))

AFTER(before(path), int, rmdir, (const char *path), (path))
AFTER(before(path), int, mkfifo, (const char *path, mode_t mode), (path, mode))
AFTER(before_path(at, path), int, mkfifoat, (int at, const char *path, mode_t mode),
      (at, path, mode))
AFTER(before(path), int, mknod, (const char *path, mode_t mode, dev_t device), (path, mode, device))
AFTER(before_path(at, path), int, mknodat, (int at, const char *path, mode_t mode, dev_t device),
      (at, path, mode, device))
AFTER(before(path), int, symlink, (const char *target, const char *path), (target, path))
AFTER(before_path(at, path), int, symlinkat, (const char *target, int at, const char *path),
      (target, at, path))
AFTER(before_both(AT_FDCWD, from, AT_FDCWD, to), int, link, (const char *from, const char *to),
      (from, to))
AFTER(before_both(at, from, to_at, to), int, linkat,
      (int at, const char *from, int to_at, const char *to, int flags),
      (at, from, to_at, to, flags))
AFTER(before_both(at, from, to_at, to), int, renameat2,
      (int at, const char *from, int to_at, const char *to, unsigned flags),
      (at, from, to_at, to, flags))

#define XATTR_CALLS(prefix)                                                                     \
    AFTER(before(path), int, prefix##setxattr,                                                  \
          (const char *path, const char *name, const void *value, size_t size, int flags),      \
          (path, name, value, size, flags))                                                     \
    AFTER(before(path), ssize_t, prefix##getxattr,                                              \
          (const char *path, const char *name, void *value, size_t size),                       \
          (path, name, value, size))                                                            \
    AFTER(before(path), ssize_t, prefix##listxattr, (const char *path, char *names, size_t size), \
          (path, names, size))                                                                  \
    AFTER(before(path), int, prefix##removexattr, (const char *path, const char *name),         \
          (path, name))

XATTR_CALLS()
XATTR_CALLS(l)

ALSO(open64, open);
ALSO(openat64, openat);
ALSO(__open64_2, __open_2);
ALSO(__openat64_2, __openat_2);
ALSO(creat64, creat);
ALSO(mkstemp64, mkstemp);
ALSO(mkostemp64, mkostemp);
ALSO(mkstemps64, mkstemps);
ALSO(mkostemps64, mkostemps);
ALSO(stat64, stat);
ALSO(lstat64, lstat);
ALSO(fstatat64, fstatat);
ALSO(__xstat64, __xstat);
ALSO(__lxstat64, __lxstat);
ALSO(__fxstatat64, __fxstatat);
ALSO(fopen64, fopen);
ALSO(freopen64, freopen);
ALSO(scandir64, scandir);
ALSO(ftw64, ftw);
ALSO(nftw64, nftw);
ALSO(glob64, glob);
ALSO(eaccess, euidaccess);
ALSO(statfs64, statfs);
ALSO(statvfs64, statvfs);
ALSO(truncate64, truncate);
/* clang-format on */
