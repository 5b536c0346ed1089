#include "protocol.h"

#include <stdlib.h>

#define XXH_INLINE_ALL /* the preload library links nothing but libc */
#include <xxhash.h>

uint64_t keyed_hash(const void *bytes, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, size, seed);
}

uint32_t bucket_of(uint64_t key, const char *name)
{
    return keyed_hash(name, strlen(name), key) % BUCKETS;
}

socklen_t address_of(const char *ticket, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};

    const char *end = mempcpy(stpcpy(address->sun_path + 1, "ucfs-"), ticket, TICKET_LENGTH);
    return end - (const char *)address;
}

bool serial_of(const char *name, uint32_t *serial)
{
    if (strspn(name, "0123456789ABCDEF") != SERIAL_LENGTH || name[SERIAL_LENGTH])
        return false;
    *serial = strtoul(name, NULL, 16);
    return true;
}

bool ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text);

    return length > strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

bool header_to_body(char *path)
{
    if (!ends_with(path, APACHE_HEADER))
        return false;
    memcpy(strrchr(path, '.'), APACHE_BODY, sizeof(APACHE_BODY));
    return true;
}

static bool name_is_plain(const char *name, size_t length)
{
    return length && length <= UCFS_NAME_MAX && (length > 2 || strspn(name, ".") < length) &&
           (length != strlen(DOOR_NAME) || memcmp(name, DOOR_NAME, length) != 0);
}

bool path_is_plain(const char *path)
{
    for (;;) {
        size_t length = strcspn(path, "/");

        if (!name_is_plain(path, length))
            return false;
        if (!path[length])
            return true;
        path += length + 1;
    }
}

static uint64_t sectors_in(uint64_t bytes)
{
    return (bytes + SECTOR - 1) / SECTOR;
}

struct stat stat_of(const struct ucfs_attr *attr)
{
    return (struct stat){
        .st_ino = attr->ino,
        .st_mode = attr->mode,
        .st_nlink = attr->nlink,
        .st_uid = attr->uid,
        .st_gid = attr->gid,
        .st_size = (off_t)attr->size,
        .st_blksize = PREFERRED_IO_SIZE,
        .st_blocks = (blkcnt_t)sectors_in(attr->stored_bytes),
        .st_atim = attr->atime,
        .st_mtim = attr->mtime,
        .st_ctim = attr->ctime,
    };
}
