#include "claims.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "block.h"
#include "kept.h"
#include "log.h"
#include "ucfs.h"

static int held[UCFS_DEVICES_MAX + 1]; /* one for each device, and one for a refused fuseblk */
static unsigned count;

static int claim(const char *device)
{
    return open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
}

bool claims_exist(const char *path)
{
    if (!block_is_device(path))
        return false;

    int fd = claim(path);

    if (fd < 0)
        return errno == EBUSY;
    close(fd);
    return false;
}

int claims_add(const char *device)
{
    int fd = claim(device);

    if (fd < 0)
        return fail("%s is in use (%s); unmount it, or stop what holds it", device,
                    strerror(errno));
    kept_put(KEY_CLAIMS + count, fd);
    held[count++] = fd;
    return 0;
}

void claims_inherit(void)
{
    while (count < sizeof(held) / sizeof(held[0]) && kept_is_inherited(KEY_CLAIMS + count)) {
        held[count] = kept_take(KEY_CLAIMS + count);
        count++;
    }
}

void claims_drop(void)
{
    while (count)
        close(held[--count]);
}
