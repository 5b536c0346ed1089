/* What else a device holds, according to libblkid. */
#include <blkid.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/base.h"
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
                                                 BLKID_SUBLKS_BADCSUM | BLKID_SUBLKS_USAGE |
                                                 BLKID_SUBLKS_LABEL);
    blkid_probe_enable_partitions(probe, 1);
    blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return probe;
}

static void close_probe(blkid_probe probe)
{
    close(blkid_probe_get_fd(probe));
    blkid_free_probe(probe);
}

static const char *value_of(blkid_probe probe, const char *name)
{
    const char *value;

    return blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : "";
}

static const char *kind_of(const char *usage)
{
    if (strcmp(usage, "raid") == 0)
        return "part of an array or a volume group";
    return strcmp(usage, "crypto") == 0 ? "an encrypted volume" : "another file system";
}

static bool describe(blkid_probe probe, struct foreign *foreign)
{
    const char *type = value_of(probe, "TYPE"), *label = value_of(probe, "LABEL");
    const char *table = value_of(probe, "PTTYPE");

    foreign->is_partitioned = !type[0];
    if (foreign->is_partitioned)
        snprintf(foreign->words, sizeof(foreign->words), "a partition table (%s)", table);
    else
        snprintf(foreign->words, sizeof(foreign->words), "%s (%s)%s%.64s",
                 kind_of(value_of(probe, "USAGE")), type, label[0] ? " labelled " : "", label);
    return type[0] || table[0];
}

int signatures_find(const struct device *device, struct foreign *foreign)
{
    blkid_probe probe = open_probe(device, O_RDONLY);

    if (!probe)
        return -EIO;

    int result = blkid_do_fullprobe(probe) < 0 ? -EIO : describe(probe, foreign);
    close_probe(probe);
    return result;
}

int signatures_refuse_foreign(struct device *device, struct ucfs_error *error)
{
    struct foreign foreign;
    int found = signatures_find(device, &foreign);

    if (found < 0)
        return FAIL(error, found, "cannot tell what %s holds; use -f to overwrite it anyway",
                    device->path);
    if (found)
        return FAIL(error, -EEXIST, "%s holds %s; use -f to overwrite it", device->path,
                    foreign.words);
    return 0;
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

/* Where the next data is, so that the holes of a sparse image are not read. */
static uint64_t skip_hole(const struct device *device, uint64_t offset)
{
    off_t next = lseek(file_device_descriptor(device), (off_t)offset, SEEK_DATA);

    if (next < 0)
        return errno == ENXIO ? device->size : offset;
    return round_down(next, BLOCK_BYTES);
}

int signatures_is_blank(struct device *device)
{
    uint8_t *bytes = must_alloc_aligned(MIB, BLOCK_BYTES);
    int result = 1;

    /* Not through the device's ops: a file need not end at a block's end. */
    for (uint64_t at = 0; result == 1 && (at = skip_hole(device, at)) < device->size;) {
        ssize_t got =
            TEMP_FAILURE_RETRY(pread(file_device_descriptor(device), bytes, MIB, (off_t)at));

        if (got <= 0)
            result = got ? -errno : -EIO;
        else
            result = !bytes[0] && memcmp(bytes, bytes + 1, got - 1) == 0;
        at += got;
    }
    free(bytes);
    return result;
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
