#include "disk/label.h"

#include <inttypes.h>

#include "base/report.h"

#define READ_ATTEMPTS 3

struct block {
    _Alignas(BLOCK_BYTES) uint8_t bytes[BLOCK_BYTES];
};

/* So much hangs on these blocks that one failed read is not taken for an answer. */
static int read_block(struct device *device, struct block *block, uint64_t offset)
{
    for (unsigned attempt = 0; attempt < READ_ATTEMPTS; attempt++)
        if (device->ops->read(device, block, sizeof(*block), offset) == 0)
            return 0;
    return -EIO;
}

static int read_super(struct device *device, uint64_t device_bytes, unsigned copy,
                      struct superblock *super)
{
    struct block block;

    if (device_bytes < BLOCK_BYTES || device_bytes > device->size)
        return -ENODATA;
    if (read_block(device, &block, superblock_offset(device_bytes, copy)))
        return -EIO;
    return superblock_decode(&block, super);
}

static int read_supers(struct device *device, struct label *label)
{
    struct superblock backup = {0};
    int first = read_super(device, device->size, 0, &label->super);

    if (first == -EPROTONOSUPPORT)
        return first;

    int second = read_super(device, first ? device->size : label->super.device_bytes, 1, &backup);
    label->super_sound[0] = !first;
    if (!first) {
        label->super_sound[1] = !second && backup.seed == label->super.seed &&
                                backup.device_id == label->super.device_id;
        return 0;
    }
    /* A backup that is not where it says it is belongs to something nested, such as a partition. */
    if (!second && backup.device_bytes != round_down(device->size, BLOCK_BYTES))
        second = -ENODATA;
    label->super = backup;
    label->super_sound[1] = !second;
    return second == -ENODATA ? first : second;
}

/* Fails if there is no anchor to go by, and one could not be read. */
static int read_anchors(struct device *device, struct label *label)
{
    bool unreadable = false;

    for (unsigned copy = 0; copy < 2; copy++) {
        uint64_t offset = anchor_offset(label->super.device_bytes, copy);
        struct anchor anchor;
        struct block block;

        int err = read_block(device, &block, offset);

        unreadable |= err != 0;
        label->anchor_sound[copy] = !err && anchor_decode(&label->super, &block, &anchor);
        if (label->anchor_sound[copy] && anchor.sequence > label->anchor.sequence) {
            label->anchor = anchor;
            label->newer_copy = copy;
        }
    }
    return unreadable && !label->anchor.sequence ? -EIO : 0;
}

/* Other mkfs tools leave the end of a device alone, so a backup superblock proves nothing. */
static int refuse_foreign(const struct device *device, struct ucfs_error *error)
{
    struct foreign foreign;

    if (signatures_find(device, &foreign) <= 0)
        return 0;
    return FAIL(error, -ENODATA, "%s is not a UCFS volume: it holds %s; %s", device->path,
                foreign.words,
                foreign.is_partitioned ? "name a partition, or another device" : "check the path");
}

static bool starts_blank(struct device *device)
{
    static const struct block zeros;
    struct block block;

    return read_block(device, &block, 0) == 0 && memcmp(&block, &zeros, sizeof(block)) == 0;
}

static int explain_super(struct device *device, const struct superblock *super, int err,
                         struct ucfs_error *error)
{
    const char *path = device->path;

    if (err == -EPROTONOSUPPORT)
        return FAIL(error, err,
                    "%s has a newer format (version %u, features %#" PRIx64
                    ") than this UCFS reads (version %d); upgrade UCFS",
                    path, super->version, super->incompat, FORMAT_VERSION);
    if (err == -EBADMSG)
        return FAIL(error, err, "%s: both superblocks are damaged; format it again with mkfs.ucfs",
                    path);
    if (err == -EIO)
        return FAIL(error, err, "%s: I/O error reading the superblock; check the device", path);
    if (device->size < DEVICE_CLUSTERS_MIN * CLUSTER_SIZE_MIN)
        return FAIL(error, -ENODATA,
                    "%s is too small to be a UCFS volume; format a larger one with mkfs.ucfs",
                    path);
    if (!starts_blank(device))
        return FAIL(error, err,
                    "%s is not formatted as a UCFS volume, and holds other data; check the path, "
                    "as mkfs.ucfs would overwrite it",
                    path);
    return FAIL(error, err, "%s is not formatted as a UCFS volume; format it with mkfs.ucfs", path);
}

int label_read(struct device *device, struct label *label, struct ucfs_error *error)
{
    *label = (struct label){0};

    int err = read_supers(device, label);
    if (!label->super_sound[0] && err != -EPROTONOSUPPORT && refuse_foreign(device, error))
        return -ENODATA;
    if (err)
        return explain_super(device, &label->super, err, error);
    if (label->super.device_bytes > device->size)
        return FAIL(error, -EBADMSG,
                    "%s is too small: it has %" PRIu64 " bytes but was formatted with %" PRIu64
                    "; restore its size, or format it again with mkfs.ucfs -f",
                    device->path, device->size, label->super.device_bytes);
    if (read_anchors(device, label))
        return FAIL(error, -EIO, "%s: I/O error reading the anchor; check the device",
                    device->path);
    return 0;
}

int label_write_super(struct device *device, const struct superblock *super, unsigned copy)
{
    struct block block;

    superblock_encode(super, &block);
    return device_write(device, &block, sizeof(block),
                        superblock_offset(super->device_bytes, copy));
}

int label_write_anchor(struct device *device, const struct superblock *super,
                       const struct anchor *anchor, unsigned copy)
{
    struct block block;

    anchor_encode(super, anchor, &block);
    return device_write(device, &block, sizeof(block), anchor_offset(super->device_bytes, copy));
}

int label_check_size(const char *path, uint64_t size, uint32_t cluster_size,
                     struct ucfs_error *error)
{
    if (size / cluster_size < DEVICE_CLUSTERS_MIN)
        return FAIL(error, -ENOSPC,
                    "%s is too small: it has %" PRIu64 " KiB, and %u KiB clusters need %u MiB; "
                    "use a larger device%s",
                    path, size >> 10, cluster_size >> 10, DEVICE_CLUSTERS_MIN * cluster_size >> 20,
                    cluster_size > CLUSTER_SIZE_MIN ? " or smaller clusters" : "");
    if (size / cluster_size > DEVICE_CLUSTERS_MAX)
        return FAIL(error, -EFBIG,
                    "%s is too large: %u KiB clusters reach %u TiB; use larger ones, or partitions",
                    path, cluster_size >> 10, cluster_size >> 12);
    return 0;
}

static int clear_ends(struct device *device, uint64_t device_bytes)
{
    size_t size = MIN(MIB, round_down(device_bytes / DEVICE_CLUSTERS_MIN, BLOCK_BYTES));
    void *zeros = memset(must_alloc_aligned(size, BLOCK_BYTES), 0, size);
    int err = device_write(device, zeros, size, 0);

    if (!err)
        err = device_write(device, zeros, size, device_bytes - size);
    free(zeros);
    return err;
}

int label_create(struct device *device, const struct superblock *super, const struct anchor *anchor)
{
    int err = clear_ends(device, super->device_bytes);

    for (unsigned copy = 0; !err && copy < 2; copy++)
        err = label_write_anchor(device, super, anchor, copy);
    if (!err)
        err = device->ops->flush(device);
    for (unsigned copy = 0; !err && copy < 2; copy++)
        err = label_write_super(device, super, copy);
    return err ? err : device->ops->flush(device);
}

/* Only where our magic is: anything else there may be another's. */
static int erase_copy(struct device *device, uint64_t device_bytes, unsigned copy)
{
    static const struct block zeros;
    struct superblock super;

    if (device_bytes < 4ULL * BLOCK_BYTES ||
        read_super(device, device_bytes, copy, &super) == -ENODATA)
        return 0;

    int err = device_write(device, &zeros, sizeof(zeros), anchor_offset(device_bytes, copy));
    if (!err)
        err = device_write(device, &zeros, sizeof(zeros), superblock_offset(device_bytes, copy));
    return err ? err : device->ops->flush(device);
}

/* The first superblock goes last, since on an enlarged device it alone says where the backup is. */
int label_erase(struct device *device)
{
    struct superblock super;
    bool sound = read_super(device, device->size, 0, &super) == 0;
    int err = erase_copy(device, sound ? super.device_bytes : device->size, 1);

    return err ? err : erase_copy(device, device->size, 0);
}
