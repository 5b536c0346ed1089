#include "scratch.h"

#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fuzz.h"

#define CONTENT_BYTES (40 * KIB)
#define WALK_DEPTH_MAX 8

uint8_t *scratch_disk;
struct superblock scratch_super;

const struct scratch_file scratch_files[] = {
    {SCRATCH_PAGE, 900},           {SCRATCH_PAGE "a.css", 300}, {SCRATCH_PAGE "empty", 0},
    {SCRATCH_PAGE "large", 30000}, {"swap.state", 9000},
};
const size_t scratch_file_count = COUNT_OF(scratch_files);

static const struct ucfs_caller root = {0};
static char state[] = "/dev/shm/ucfs-fuzz-XXXXXX";

/* ---- Chance, the device, the clock and the log ---- */

static uint64_t draws; /* since the last reset */

/* Linked in place of the library's random_u64(), so that a saved input fails again. */
uint64_t repeatable_random_u64(void) __asm__("__wrap_random_u64");

uint64_t repeatable_random_u64(void)
{
    return ++draws * 0x9e3779b97f4a7c15;
}

static uint8_t *disk_at(uint64_t offset, size_t size)
{
    ASSERT(offset % BLOCK_BYTES == 0 && size % BLOCK_BYTES == 0);
    ASSERT(offset <= SCRATCH_BYTES && size <= SCRATCH_BYTES - offset);
    return scratch_disk + offset;
}

static int disk_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    (void)device;
    memcpy(buffer, disk_at(offset, size), size);
    return 0;
}

static int disk_write(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    (void)device;
    for (const struct iovec *part = parts; part < parts + count; offset += part++->iov_len)
        memcpy(disk_at(offset, part->iov_len), part->iov_base, part->iov_len);
    return 0;
}

static int disk_flush(struct device *device)
{
    (void)device;
    return 0;
}

static void disk_close(struct device *device)
{
    (void)device;
}

static int64_t stopped(const struct clock *clock)
{
    (void)clock;
    return 1700000000 * SECOND;
}

static void check_log_line(void *context, int priority, const char *message)
{
    (void)context, (void)priority;
    ASSERT(is_printable_line(message));
}

static const struct device_ops disk_ops = {
    .read = disk_read, .write = disk_write, .flush = disk_flush, .close = disk_close};
static struct device disk = {.ops = &disk_ops, .path = "scratch", .size = SCRATCH_BYTES};
static const struct embedding embedding = {
    .devices = (struct device *[]){&disk},
    .device_count = 1,
    .clock = &(struct clock){stopped, stopped},
    .threadless = true,
    .seed = 0x5eed5eed5eed5eed,
};

/* ---- The state directory ---- */

static int remove_below_top(const char *path, const struct stat *status, int type, struct FTW *at)
{
    (void)status, (void)type;
    return at->level ? remove(path) : 0;
}

static void empty_state(void)
{
    ASSERT(nftw(state, remove_below_top, 4, FTW_DEPTH | FTW_PHYS) == 0);
}

static void remove_state(void)
{
    empty_state();
    rmdir(state);
}

const char *scratch_state(void)
{
    return state;
}

/* ---- The volume ---- */

const uint8_t *scratch_content(size_t file)
{
    static uint8_t content[CONTENT_BYTES];

    if (!content[0])
        for (size_t i = 0; i < sizeof(content); i++)
            content[i] = 1 + i % 251;
    return content + file;
}

struct ucfs *scratch_open(void)
{
    static const struct ucfs_hooks hooks = {.log = check_log_line};
    struct ucfs_error error = {""};
    struct ucfs *volume;
    char options[64];

    snprintf(options, sizeof(options), "mem=1M,state=%s", state);
    if (volume_open(&embedding, options, &hooks, &volume, &error) == 0)
        return volume;
    ASSERT(is_printable_line(error.message));
    return NULL;
}

static uint64_t make(struct ucfs *volume, uint64_t parent, const char *name, uint32_t mode)
{
    struct ucfs_attr attr;

    ASSERT(!ucfs_create(volume, parent, name, mode, S_ISLNK(mode) ? "target" : NULL, &root, &attr));
    ucfs_forget(volume, attr.ino, 1);
    return attr.ino;
}

static void populate(struct ucfs *volume)
{
    for (size_t i = 0; i < scratch_file_count; i++)
        ASSERT(
            !ucfs_put(volume, scratch_files[i].url, scratch_content(i), scratch_files[i].size, 0));
    ASSERT(!ucfs_collocate(volume, SCRATCH_PAGE, SCRATCH_PAGE "a.css"));

    uint64_t outer = make(volume, UCFS_ROOT, "outer", S_IFDIR | 0755);
    uint64_t inner = make(volume, outer, "inner", S_IFDIR | 0700);
    uint64_t sparse = make(volume, inner, "sparse", S_IFREG | 0644);
    make(volume, outer, "link", S_IFLNK | 0777);
    make(volume, outer, "gone", S_IFIFO | 0600);
    ASSERT(ucfs_write(volume, sparse, "end", 3, 20000) == 3);
    ASSERT(!ucfs_setxattr(volume, inner, "user.note", "value", 5, 0, NULL));
    ASSERT(!ucfs_sync(volume));
    ASSERT(!ucfs_rename(volume, inner, "sparse", outer, "moved", 0));
    ASSERT(!ucfs_unlink(volume, outer, "gone"));
}

static uint8_t *make_first_volume(void)
{
    const struct ucfs_format_options options = {.cluster_size = CLUSTER_SIZE_MIN,
                                                .uuid = (const uint8_t *)"a fixed identity"};

    ASSERT(mkdtemp(state) && atexit(remove_state) == 0);
    scratch_disk = must_alloc(SCRATCH_BYTES);
    ASSERT(volume_format(&embedding, &options, NULL) == 0);
    ASSERT(superblock_decode(scratch_disk, &scratch_super) == 0);

    struct ucfs *volume = scratch_open();
    ASSERT(volume);
    populate(volume);
    ASSERT(ucfs_close(volume) == 0);
    return resized(scratch_disk, SCRATCH_BYTES, SCRATCH_BYTES);
}

void scratch_reset(void)
{
    static uint8_t *original;

    if (!original)
        original = make_first_volume();
    memcpy(scratch_disk, original, SCRATCH_BYTES);
    draws = 1000; /* past those that made the original */
    empty_state();
}

struct walk {
    struct ucfs *volume;
    uint64_t directory;
    unsigned depth;
    size_t names;
};

static void read_inode(struct ucfs *volume, const struct ucfs_attr *attr)
{
    static const char *const names[] = {"user.note", "user.ucfs.url", "user.ucfs.clusters"};
    static char buffer[CONTENT_BYTES];

    ucfs_listxattr(volume, attr->ino, buffer, sizeof(buffer));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        ucfs_getxattr(volume, attr->ino, names[i], buffer, sizeof(buffer));

    ssize_t got = ucfs_read(volume, attr->ino, buffer, sizeof(buffer), 0, 0);
    ASSERT(got < 0 || (size_t)got <= attr->size);
}

static bool visit(void *context, const struct ucfs_dirent *entry)
{
    struct walk *walk = context;
    struct ucfs_attr attr;

    if (strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0)
        return true;
    ASSERT(entry->name[0] && !strchr(entry->name, '/'));
    if (ucfs_lookup(walk->volume, walk->directory, entry->name, &attr))
        return true;
    walk->names++;
    read_inode(walk->volume, &attr);
    if (S_ISDIR(attr.mode) && walk->depth < WALK_DEPTH_MAX) {
        struct walk below = {walk->volume, attr.ino, walk->depth + 1, 0};

        ucfs_readdir(walk->volume, attr.ino, 0, visit, &below);
        walk->names += below.names;
    }
    ucfs_forget(walk->volume, attr.ino, 1);
    return true;
}

size_t scratch_walk(struct ucfs *volume)
{
    struct walk walk = {.volume = volume, .directory = UCFS_ROOT};

    ucfs_readdir(volume, UCFS_ROOT, 0, visit, &walk);
    return walk.names;
}

void scratch_churn_and_close(struct ucfs *volume)
{
    struct ucfs_attr outer;

    ucfs_put(volume, SCRATCH_PAGE "new", scratch_content(0), 10000, 0);
    ucfs_collocate(volume, SCRATCH_PAGE, SCRATCH_PAGE "new");
    ucfs_delete(volume, SCRATCH_PAGE "large");
    if (ucfs_lookup(volume, UCFS_ROOT, "outer", &outer) == 0) {
        ucfs_rename(volume, outer.ino, "inner", UCFS_ROOT, "inner", 0);
        ucfs_rename(volume, outer.ino, "moved", outer.ino, "link", 0);
        ucfs_forget(volume, outer.ino, 1);
    }
    ucfs_rmdir(volume, UCFS_ROOT, "inner");
    volume_run_background(volume);
    ucfs_close(volume);
}
