#include "abort.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "log.h"

/* Root can have fusectl without anybody having mounted it. */
static int open_connections(void)
{
    int context = fsopen("fusectl", FSOPEN_CLOEXEC);
    int directory = -1;

    if (context >= 0) {
        if (fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
            directory = fsmount(context, FSMOUNT_CLOEXEC, 0);
        close(context);
    }
    return directory >= 0 ? directory : open("/sys/fs/fuse/connections", O_PATH | O_CLOEXEC);
}

static int open_abort_file(dev_t device)
{
    int connections = open_connections();
    char name[32];

    if (connections < 0)
        return -1;
    snprintf(name, sizeof(name), "%u/abort", major(device) << 20 | minor(device));

    int fd = openat(connections, name, O_WRONLY | O_CLOEXEC);

    close(connections);
    return fd;
}

int abort_open(dev_t device)
{
    int fd = open_abort_file(device);

    if (fd < 0)
        log_message(LOG_INFO, "no fusectl (%s): if the mount dies, umount -f may be needed",
                    strerror(errno));
    return fd;
}

void abort_connection(int fd)
{
    if (fd >= 0 && write(fd, "1", 1) < 0)
        log_message(LOG_WARNING, "cannot abort the FUSE connection: %s; use umount -f",
                    strerror(errno));
}
