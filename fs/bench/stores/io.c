#include "stores/io.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "stores/chunks.h"
#include "workload/content.h"
#include "workload/util.h"

int check_entry(const struct item *item, const void *entry, size_t size)
{
    return entry_matches(entry, size, item->object, item->version) ? 0 : -EBADMSG;
}

int write_at(int fd, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t written =
            pwrite(fd, (const char *)data + done, size - done, (off_t)(offset + done));

        if (written < 0)
            return -errno;
        done += (size_t)written;
    }
    return 0;
}

static int read_and_check(int fd, const struct item *item, uint64_t offset, size_t size)
{
    void *entry = must_have(malloc(size));
    ssize_t got = pread(fd, entry, size, (off_t)offset);
    int result = got < 0 ? -errno : check_entry(item, entry, (size_t)got);

    free(entry);
    return result;
}

int check_at(int fd, const struct item *item, uint64_t offset)
{
    return read_and_check(fd, item, offset, item->size);
}

int create_shared_file(const char *name)
{
    int fd = open(name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0)
        die("cannot create the store's file '%s': %s", name, strerror(errno));
    return fd;
}

bool find_ucfs_root(const char *path, char root[PATH_MAX])
{
    if (!realpath(path, root))
        return false;
    for (char *slash; (slash = strrchr(root, '/')); *slash = '\0')
        if (getxattr(root, "user.ucfs.stats", NULL, 0) > 0)
            return true;
    return false;
}

void own_file_path(enum file_layout layout, const struct item *item, char path[OWN_PATH_SIZE])
{
    uint32_t number = (uint32_t)item->place;

    if (layout == SQUID_DIRECTORIES)
        snprintf(path, OWN_PATH_SIZE, "%02X/%02X/%08X", number / SQUID_L2 / SQUID_L2 % SQUID_L1,
                 number / SQUID_L2 % SQUID_L2, number);
    else if (layout == HOST_DIRECTORIES)
        snprintf(path, OWN_PATH_SIZE, "%016" PRIx64 "/%08X", url_host_hash(item->object->url),
                 number);
    else
        snprintf(path, OWN_PATH_SIZE, "%08X", number);
}

/* Makes the file's directory too, if this is the first file in it. */
static int create_file(char *path)
{
    const int flags = O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC;
    int fd = open(path, flags, 0600);
    char *slash = strrchr(path, '/');

    if (fd >= 0 || errno != ENOENT || !slash)
        return fd;
    *slash = '\0';
    if (mkdir(path, 0700) != 0 && errno != EEXIST)
        return -1;
    *slash = '/';
    return open(path, flags, 0600);
}

static ssize_t write_chunk(void *fd, const void *data, size_t size, uint64_t offset)
{
    ssize_t written = pwrite(*(int *)fd, data, size, (off_t)offset);

    return written < 0 ? -errno : written;
}

static ssize_t read_chunk(void *fd, void *buffer, size_t size, uint64_t offset)
{
    ssize_t got = pread(*(int *)fd, buffer, size, (off_t)offset);

    return got < 0 ? -errno : got;
}

int own_file_put(enum file_layout layout, struct item *item, const void *entry)
{
    static atomic_uint next_number;
    char path[OWN_PATH_SIZE];

    item->place = OWN_FILE | next_number++;
    own_file_path(layout, item, path);

    int fd = create_file(path);

    if (fd < 0)
        return -errno;

    int result =
        item->streamed ? chunks_write(item, write_chunk, &fd) : write_at(fd, entry, item->size, 0);

    return close(fd) != 0 && !result ? -errno : result;
}

int own_file_get(enum file_layout layout, const struct item *item)
{
    char path[OWN_PATH_SIZE];

    own_file_path(layout, item, path);

    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    /* One byte more, to notice a file that is too long. */
    int result = item->streamed ? chunks_check(item, read_chunk, &fd)
                                : read_and_check(fd, item, 0, item->size + 1);

    close(fd);
    return result;
}

int own_file_remove(enum file_layout layout, const struct item *item)
{
    char path[OWN_PATH_SIZE];

    own_file_path(layout, item, path);
    return unlink(path) == 0 || errno == ENOENT ? 0 : -errno;
}
