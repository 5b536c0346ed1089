/*
 * umount.fuse.ucfs: the kernel ends a plain FUSE mount without waiting for its daemon, so umount(8)
 * runs this to unmount and then wait until the volume is closed.
 */
#include <getopt.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "log.h"
#include "mountpoint.h"
#include "namespace.h"
#include "ucfs.h"

#define WAITS_MAX 20 /* each of a second or two */

static const char help[] = "Usage: umount.fuse.ucfs DIR [-flnrv] [-N NAMESPACE]\n"
                           "Unmounts a UCFS volume and waits until everything is on disk.\n"
                           "umount(8) runs it, and describes the flags.\n";

/* `flags` is for umount(8), and begins with -i so that it does not run this program again. */
static int unmount(const char *path, const char *flags, const char *target_namespace)
{
    const char *const as_root[] = {"umount", flags, "-c", "--", path, NULL};
    /* With -c it would read the mount table, which a container's /proc does not show it. */
    const char *const elsewhere[] = {"umount", flags, "-N", target_namespace, "--", path, NULL};
    const char *const as_user[] = {"fusermount3", strchr(flags, 'l') ? "-uz" : "-u", "--", path,
                                   NULL};

    if (target_namespace)
        return run_program(elsewhere);
    return run_program(geteuid() == 0 ? as_root : as_user);
}

static bool is_mounted_elsewhere(const char *source)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    bool found = false;

    if (!table)
        return false;
    for (const struct mntent *entry; !found && (entry = getmntent(table));)
        found = strcmp(entry->mnt_fsname, source) == 0;
    endmntent(table);
    return found;
}

/* On a busy machine, the daemon can be slow to notice that its mount has gone. */
static bool wait_until_closed(const char *source)
{
    for (int waits = 1; ucfs_wait_closed(source) < 0; waits++)
        if (waits == WAITS_MAX || is_mounted_elsewhere(source))
            return false;
    return true;
}

static int unmount_and_wait(const char *directory, const char *flags, const char *target_namespace)
{
    static struct mountpoint point;

    if (target_namespace && namespace_choose(target_namespace) < 0)
        return -1;
    if (mountpoint_find(&point, directory) < 0)
        return -1;
    if (!point.is_ucfs)
        return fail("no UCFS volume is mounted on %s; see findmnt", point.path);
    if (unmount(point.path, flags, target_namespace) != 0)
        return -1;
    /* After a lazy unmount the daemon serves until its last user has gone. */
    if (!strchr(flags, 'l') && !wait_until_closed(point.source))
        log_message(LOG_WARNING, "%s is still open; look for another mount of it with findmnt",
                    point.source);
    return 0;
}

int main(int argc, char **argv)
{
    static const struct option long_flags[] = {
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    char flags[sizeof("-iflnrv")] = "-i";
    const char *target_namespace = NULL;

    for (int flag; (flag = getopt_long(argc, argv, "flnrvt:N:hV", long_flags, NULL)) != -1;) {
        if (flag == 'h')
            return fputs(help, stdout) < 0;
        if (flag == 'V')
            return printf("umount.fuse.ucfs %s\n", ucfs_version()) < 0;
        if (flag == '?')
            return EXIT_USAGE;
        if (flag == 'N')
            target_namespace = optarg;
        else if (flag != 't' && !strchr(flags, flag))
            flags[strlen(flags)] = (char)flag;
    }
    if (argc - optind != 1) {
        log_message(LOG_ERR, "give one directory: umount.fuse.ucfs DIR");
        return EXIT_USAGE;
    }
    return unmount_and_wait(argv[optind], flags, target_namespace) < 0 ? EXIT_MOUNT_FAILED
                                                                       : EXIT_SUCCESS;
}
