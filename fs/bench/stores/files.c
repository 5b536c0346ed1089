/* One file for each object: Squid's layout, SIMPLE and MULTIPLE-DIRS. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "stores/io.h"
#include "workload/util.h"

enum {
    SWAP_RECORD_SIZE = 72
};

struct files {
    struct store store;
    enum file_layout layout;
    int swap_state;  /* Squid's log of what it has stored and removed, or -1 */
    char *from_root; /* the path to here within a UCFS mount; NULL elsewhere */
};

static void make_directory(const char *path)
{
    if (mkdir(path, 0700) != 0)
        die("cannot make Squid's directory %s: %s", path, strerror(errno));
}

static void make_squid_directories(void)
{
    char path[OWN_PATH_SIZE];

    for (int first = 0; first < SQUID_L1; first++) {
        snprintf(path, sizeof path, "%02X", first);
        make_directory(path);
        for (int second = 0; second < SQUID_L2; second++) {
            snprintf(path, sizeof path, "%02X/%02X", first, second);
            make_directory(path);
        }
    }
}

static char *path_from_ucfs_root(void)
{
    char here[PATH_MAX], root[PATH_MAX];

    if (!realpath(".", here) || !find_ucfs_root(here, root))
        return NULL;
    return must_have(strdup(here + strlen(root)));
}

static struct store *files_open(const struct scheme *scheme, const struct store_config *config)
{
    struct files *files = must_have(malloc(sizeof *files));

    (void)config;
    *files = (struct files){{scheme}, scheme->variant, -1, path_from_ucfs_root()};
    if (files->layout == SQUID_DIRECTORIES) {
        make_squid_directories();
        files->swap_state = create_shared_file("swap.state");
    }
    return &files->store;
}

static int log_change(const struct files *files, const struct item *item)
{
    uint64_t record[SWAP_RECORD_SIZE / sizeof(uint64_t)] = {item->place, item->size};

    if (files->swap_state < 0)
        return 0;

    ssize_t written = write(files->swap_state, record, sizeof record);

    if (written < 0)
        return -errno;
    return written == sizeof record ? 0 : -ENOSPC;
}

static int collocate(const struct files *files, const struct item *part, const struct item *page)
{
    char path[OWN_PATH_SIZE], target[PATH_MAX];

    own_file_path(files->layout, page, path);
    snprintf(target, sizeof target, "%s/%s", files->from_root, path);
    own_file_path(files->layout, part, path);
    /* Another thread may have just removed the page. */
    if (setxattr(path, "user.ucfs.collocate", target, strlen(target), 0) != 0 && errno != ENOENT)
        return -errno;
    return 0;
}

static int files_put(struct store *store, struct item *item, const void *entry,
                     const struct item *page)
{
    const struct files *files = (struct files *)store;
    int result = own_file_put(files->layout, item, entry);

    if (!result && page && files->from_root)
        result = collocate(files, item, page);
    return result ? result : log_change(files, item);
}

static int files_get(struct store *store, struct item *item)
{
    return own_file_get(((struct files *)store)->layout, item);
}

static int files_remove(struct store *store, struct item *item)
{
    const struct files *files = (struct files *)store;
    int result = own_file_remove(files->layout, item);

    return result ? result : log_change(files, item);
}

static int files_close(struct store *store)
{
    struct files *files = (struct files *)store;
    int result = files->swap_state >= 0 && close(files->swap_state) != 0 ? -errno : 0;

    free(files->from_root);
    free(files);
    return result;
}

#define FILES_FUNCTIONS                                                             \
    .open = files_open, .put = files_put, .get = files_get, .remove = files_remove, \
    .close = files_close

const struct scheme scheme_squid = {
    .name = "squid",
    .summary = "a file each, in Squid's 16 x 256 directories, with swap.state",
    .variant = SQUID_DIRECTORIES,
    FILES_FUNCTIONS,
};

const struct scheme scheme_simple = {
    .name = "simple",
    .summary = "a file each, in one directory",
    .variant = ONE_DIRECTORY,
    FILES_FUNCTIONS,
};

const struct scheme scheme_multiple_dirs = {
    .name = "multiple-dirs",
    .summary = "a file each, in a directory for each host",
    .variant = HOST_DIRECTORIES,
    FILES_FUNCTIONS,
};
