#include "stores/chunks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "workload/content.h"
#include "workload/util.h"

enum {
    CHUNK_SIZE = 64 << 10
};

int chunks_write(const struct item *item, chunk_writer *writer, void *file)
{
    char *chunk = must_have(malloc(CHUNK_SIZE));
    int result = 0;

    for (size_t offset = 0; !result && offset < item->size;) {
        size_t size = MIN(item->size - offset, CHUNK_SIZE);

        entry_fill_range(chunk, offset, size, item->object, item->version);

        ssize_t written = writer(file, chunk, size, offset);

        if (written > 0)
            offset += (size_t)written;
        else
            result = written ? (int)written : -EIO;
    }
    free(chunk);
    return result;
}

/* Reads on to the end of the file, to notice one that is too long. */
static int compare(const struct item *item, chunk_reader *reader, void *file, char *chunk,
                   char *expected)
{
    for (size_t offset = 0;;) {
        ssize_t got = reader(file, chunk, CHUNK_SIZE, offset);

        if (got < 0)
            return (int)got;
        if (!got || (size_t)got > item->size - offset)
            return !got && offset == item->size ? 0 : -EBADMSG;
        entry_fill_range(expected, offset, (size_t)got, item->object, item->version);
        if (memcmp(chunk, expected, (size_t)got) != 0)
            return -EBADMSG;
        offset += (size_t)got;
    }
}

int chunks_check(const struct item *item, chunk_reader *reader, void *file)
{
    char *buffers = must_have(malloc(2 * CHUNK_SIZE));
    int result = compare(item, reader, file, buffers, buffers + CHUNK_SIZE);

    free(buffers);
    return result;
}
