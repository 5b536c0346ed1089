/* Downloads as the proxies store and read them, and what that costs a disk with one arm. */
#ifndef UCFS_TESTS_DOWNLOADS_H
#define UCFS_TESTS_DOWNLOADS_H

#include "fixture.h"

#define SLICE_HEADER_MAX 2048

/* Set the first five. Its bytes follow from its number. */
struct download {
    unsigned number;
    uint64_t size;
    uint64_t slice;     /* 0: one file in the root */
    const char *levels; /* as nginx's, without colons; NULL for "12" */
    const char *key;    /* what comes before the number; NULL for a URL */

    uint64_t at;  /* how far it has been stored or read */
    uint64_t ino; /* the file that is open, or 0 */
    size_t header_length;
};

/* Each does one call of the proxy's size, and returns false at the end, having rewound it. */
bool store_some(struct download *download);
bool read_some(struct download *download);

/* Takes them in turn, until all have ended. */
void interleave(bool (*step)(struct download *download), struct download *downloads, size_t count);

/* Reads and checks a range, with each file's header first. */
void read_range(struct download *download, uint64_t first, uint64_t length);

/* Of the file that has this byte. */
bool is_cached(const struct download *download, uint64_t offset);
void delete_download(const struct download *download);

/* What disk 0 has done since watch_arm(). Each request moves the clock on by what it would take. */
extern struct arm {
    int64_t seek_time, mib_time;
    uint64_t at;
    uint64_t seeks[REQUEST_KINDS], bytes[REQUEST_KINDS];
    size_t longest_read;
} arm;

void watch_arm(int64_t seek_time, int64_t mib_time);
#define watch_spinning_disk() watch_arm(8 * MILLISECOND, 5 * MILLISECOND)
#define watch_flash() watch_arm(MILLISECOND / 20, MILLISECOND / 2)

#endif
