/* What else a device holds, according to libblkid. */
#include <blkid.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/report.h"
#include "disk/file_device.h"
#include "disk/label.h"

/* libblkid reads unaligned, so it needs a descriptor without O_DIRECT. */
static blkid_probe open_probe(const struct device *device, int mode)
{
    int fd = open(device->path, mode | O_CLOEXEC);
    blkid_probe probe = fd < 0 ? NULL : blkid_new_probe();

    if (!probe || blkid_probe_set_device(probe, fd, 0, 0)) {
        blkid_free_probe(probe);
        if (fd >= 0)
            close(fd);
        return NULL;
    }
    blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
                                                 BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe, 1);
    blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return probe;
}

static void close_probe(blkid_probe probe)
{
    close(blkid_probe_get_fd(probe));
    blkid_free_probe(probe);
}

int signatures_refuse_foreign(struct device *device, struct ucfs_error *error)
{
    blkid_probe probe = open_probe(device, O_RDONLY);
    const char *type;
    int err = 0;

    if (!probe || blkid_do_fullprobe(probe) < 0)
        err = FAIL(error, -EIO, "cannot tell what %s holds; use -f to format it anyway",
                   device->path);
    else if (blkid_probe_lookup_value(probe, "TYPE", &type, NULL) == 0)
        err = FAIL(error, -EEXIST, "%s holds a file system (%s); use -f to overwrite it",
                   device->path, type);
    else if (blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL) == 0)
        err = FAIL(error, -EEXIST, "%s holds a partition table (%s); use -f to overwrite it",
                   device->path, type);
    if (probe)
        close_probe(probe);
    return err;
}

int signatures_refuse(struct device *device, struct ucfs_error *error)
{
    struct label label;

    if (!device->size)
        return 0;

    int err = signatures_refuse_foreign(device, error);
    if (!err && label_read(device, &label, NULL) != -ENODATA)
        return FAIL(error, -EEXIST, "%s holds a UCFS file system; use -f to overwrite it",
                    device->path);
    return err;
}

void signatures_wipe(struct device *device)
{
    blkid_probe probe = open_probe(device, O_RDWR);

    if (!probe)
        return;
    while (blkid_do_probe(probe) == 0 && blkid_do_wipe(probe, 0) == 0)
        continue;
    close_probe(probe);
}
