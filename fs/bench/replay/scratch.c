#include "replay/scratch.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "workload/util.h"

static struct {
    char path[PATH_MAX];
    int home; /* the directory to go back to */
    bool entered, keep, cleans_at_exit;
} scratch;

/* Filling a UCFS mount would evict its owner's objects, and filling anything else is no better. */
void scratch_check(const char *parent, uint64_t bytes)
{
    struct statvfs space;

    if (statvfs(parent, &space) != 0)
        die("cannot work in %s: %s; choose another --dir", parent, strerror(errno));

    uint64_t available = (uint64_t)space.f_bavail * space.f_frsize;

    if (available < bytes)
        die("%s has %llu MiB free, and this run may need %llu; lower --capacity or choose another "
            "--dir",
            parent, available / MIB, bytes / MIB + 1);
}

void scratch_enter(const char *parent, bool keep)
{
    if (!scratch.cleans_at_exit)
        scratch.cleans_at_exit = atexit(scratch_leave) == 0;
    snprintf(scratch.path, sizeof scratch.path, "%s/ucfs-bench.XXXXXX", parent);
    scratch.keep = keep;
    scratch.home = open(".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (!mkdtemp(scratch.path) || chdir(scratch.path) != 0)
        die("cannot make a directory in %s: %s; choose another --dir", parent, strerror(errno));
    scratch.entered = true;
}

/* syncfs() does not reach a FUSE daemon, and fsync() does not cover a kernel file system. */
int scratch_sync(void)
{
    int fd = open(".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    int result = syncfs(fd) == 0 && fsync(fd) == 0 ? 0 : -errno;

    close(fd);
    return result;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path) != 0 && errno != ENOENT;
}

void scratch_leave(void)
{
    if (!scratch.entered)
        return;
    scratch.entered = false;

    /* Without a way back, a relative path would name something else. */
    bool reachable = fchdir(scratch.home) == 0 || scratch.path[0] == '/';

    if (scratch.keep)
        warnx("kept %s", scratch.path);
    else if (!reachable ||
             nftw(scratch.path, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) != 0)
        warn("cannot remove %s", scratch.path);
    close(scratch.home);
}
