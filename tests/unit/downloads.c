#include "downloads.h"

#include <inttypes.h>
#include <md5.h>

#define WRITE_BYTES (36 * KIB)
#define READ_BYTES (128 * KIB)
#define PERIOD 3000017 /* of the content; a prime, so that no misplaced piece could pass */

#define NGINX_VERSION 5
#define NGINX_HEADERS_OFFSET_AT 54
#define NGINX_KEY_LINE_AT 336

struct arm arm;

/* The file that has one byte of a download. */
struct location {
    uint64_t parent;
    char name[64];
    uint8_t header[SLICE_HEADER_MAX];
    size_t header_length;
};

static const uint8_t *content_at(const struct download *download, uint64_t offset)
{
    return noise() + (download->number * 7919ULL + offset) % PERIOD;
}

static uint64_t directory(uint64_t parent, const char *name)
{
    uint64_t ino =
        exists(parent, name) ? look_up(parent, name) : make(parent, name, S_IFDIR | 0755);

    ucfs_forget(VOLUME, ino, 1);
    return ino;
}

static void write_header(const char *key, struct location *location)
{
    char *line = (char *)location->header + NGINX_KEY_LINE_AT;
    size_t reply_at = NGINX_KEY_LINE_AT + strlen("\nKEY: \n") + strlen(key);

    memset(location->header, 0, NGINX_KEY_LINE_AT);
    location->header[0] = NGINX_VERSION;
    location->header[NGINX_HEADERS_OFFSET_AT] = reply_at;
    location->header[NGINX_HEADERS_OFFSET_AT + 1] = reply_at >> 8;
    location->header_length =
        NGINX_KEY_LINE_AT + snprintf(line, SLICE_HEADER_MAX - NGINX_KEY_LINE_AT,
                                     "\nKEY: %s\nHTTP/1.1 206 Partial Content\r\n\r\n", key);
}

static struct location locate(const struct download *download, uint64_t offset)
{
    struct location location = {.parent = UCFS_ROOT};
    char key[256];

    snprintf(location.name, sizeof(location.name), "download%u", download->number);
    if (!download->slice)
        return location;

    uint64_t first = round_down(offset, download->slice);
    snprintf(key, sizeof(key), "%s%u.binbytes=%" PRIu64 "-%" PRIu64,
             download->key ?: "http://cdn.test/", download->number, first,
             first + download->slice - 1);
    MD5Data((const uint8_t *)key, strlen(key), location.name);
    write_header(key, &location);

    size_t end = strlen(location.name);
    location.parent = directory(UCFS_ROOT, "cache");
    for (const char *level = download->levels ?: "12"; *level; level++) {
        char name[3] = {0};

        end -= *level - '0';
        location.parent =
            directory(location.parent, memcpy(name, location.name + end, *level - '0'));
    }
    return location;
}

static uint64_t file_start(const struct download *download)
{
    return download->slice ? round_down(download->at, download->slice) : 0;
}

static uint64_t file_end(const struct download *download)
{
    return MIN(download->size,
               download->slice ? file_start(download) + download->slice : UINT64_MAX);
}

static uint64_t offset_in_file(const struct download *download)
{
    return download->header_length + download->at - file_start(download);
}

static void close_file(struct download *download)
{
    ucfs_forget(VOLUME, download->ino, 1);
    download->ino = 0;
}

static bool goes_on(struct download *download)
{
    download->at %= download->size;
    return download->at;
}

/* nginx writes a slice under its name and a number, and then renames it. */
static const char *temporary_name(const struct location *location, char name[80])
{
    snprintf(name, 80, "%s.0000000001", location->name);
    return name;
}

bool store_some(struct download *download)
{
    size_t size = MIN(WRITE_BYTES, file_end(download) - download->at);
    char name[80];

    if (!download->ino) {
        struct location location = locate(download, download->at);

        download->header_length = location.header_length;
        download->ino = make_file(location.parent,
                                  download->slice ? temporary_name(&location, name) : location.name,
                                  location.header, location.header_length);
    }
    size = MIN(size, PERIOD - (size_t)(content_at(download, download->at) - noise()));
    assert_int_equal(ucfs_write(VOLUME, download->ino, content_at(download, download->at), size,
                                offset_in_file(download)),
                     size);
    if (download->at + size == file_end(download)) {
        struct location location = locate(download, download->at);

        if (download->slice)
            assert_int_equal(ucfs_rename(VOLUME, location.parent, temporary_name(&location, name),
                                         location.parent, location.name, 0),
                             0);
        close_file(download);
    }
    download->at += size;
    volume_run_background(VOLUME);
    return goes_on(download);
}

static void open_and_read_header(struct download *download)
{
    struct location location = locate(download, download->at);
    uint8_t header[SLICE_HEADER_MAX];

    download->ino = look_up(location.parent, location.name);
    download->header_length = location.header_length;
    assert_true(ucfs_read(VOLUME, download->ino, header, sizeof(header), 0, UCFS_READ_KEPT) >
                (ssize_t)location.header_length);
    assert_memory_equal(header, location.header, location.header_length);
}

static void read_up_to(struct download *download, uint64_t end)
{
    static uint8_t buffer[READ_BYTES];
    size_t size = MIN(READ_BYTES, MIN(end, file_end(download)) - download->at);
    size_t before_wrap = MIN(size, PERIOD - (size_t)(content_at(download, download->at) - noise()));

    if (!download->ino)
        open_and_read_header(download);
    assert_int_equal(
        ucfs_read(VOLUME, download->ino, buffer, size, offset_in_file(download), UCFS_READ_KEPT),
        size);
    assert_true(memcmp(buffer, content_at(download, download->at), before_wrap) == 0);
    assert_true(memcmp(buffer + before_wrap, noise(), size - before_wrap) == 0);
    if (download->at + size == MIN(end, file_end(download)))
        close_file(download);
    download->at += size;
    volume_run_background(VOLUME);
}

bool read_some(struct download *download)
{
    read_up_to(download, download->size);
    return goes_on(download);
}

void read_range(struct download *download, uint64_t first, uint64_t length)
{
    for (download->at = first; download->at < first + length;)
        read_up_to(download, first + length);
    download->at = 0;
}

void interleave(bool (*step)(struct download *download), struct download *downloads, size_t count)
{
    for (bool first = true, any = true; any; first = false) {
        any = false;
        for (size_t i = 0; i < count; i++)
            if (first || downloads[i].at)
                any |= step(&downloads[i]);
    }
}

bool is_cached(const struct download *download, uint64_t offset)
{
    struct location location = locate(download, offset);

    return exists(location.parent, location.name);
}

void delete_download(const struct download *download)
{
    for (uint64_t at = 0; at < download->size; at += download->slice ?: download->size) {
        struct location location = locate(download, at);

        assert_int_equal(ucfs_unlink(VOLUME, location.parent, location.name), 0);
    }
}

static void move_arm(struct simdisk *disk, enum request request, uint64_t offset, size_t size)
{
    (void)disk;
    if (request == FLUSH)
        return;
    arm.seeks[request] += offset != arm.at;
    arm.bytes[request] += size;
    arm.longest_read = MAX(arm.longest_read, request == READ ? size : 0);
    machine->now +=
        (offset != arm.at) * arm.seek_time + arm.mib_time * (int64_t)size / (int64_t)MIB;
    arm.at = offset + size;
}

void watch_arm(int64_t seek_time, int64_t mib_time)
{
    arm = (struct arm){.seek_time = seek_time, .mib_time = mib_time};
    disk(0)->observe = move_arm;
}
