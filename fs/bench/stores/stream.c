/*
 * The STREAM family. All objects share one file of 512-byte slots, at most 70% full, and writing
 * sweeps round it through the free ones. Each scheme adds one thing to the one before:
 *
 *   STREAM-PACKETIZER  gathers adjacent writes into whole pages, which the kernel need not read
 *   LAZY-READS         makes its reads ten at a time, in file order (the replay gathers them)
 *   LAZY-READS-LOC     holds new objects in a buffer for their host, and writes them together
 *
 * An object over 128 KiB, or one that no hole fits, gets a file of its own, as in BUDDY.
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <unistd.h>

#include "stores/io.h"
#include "workload/util.h"

enum {
    PACKETIZER = 1 << 0,
    LOCALITY = 1 << 1
};
enum {
    SLOT = 512,
    PACKET = 4096,
    LARGEST = 128 << 10,
    PERCENT_FULL = 70,
    LAZY_BATCH = 10,
    HOST_BUFFERS = 128,
    HOST_BUFFER_SIZE = 64 << 10,
};

/* The place of an item that waits in a host's buffer. */
#define WAITING (1ULL << 62)

struct waiting {
    TAILQ_ENTRY(waiting) link;
    struct item *item;
    char entry[];
};

struct host_buffer {
    TAILQ_HEAD(, waiting) queue;
    uint64_t host, last_use;
    size_t bytes;
};

struct stream {
    struct store store;
    int fd;
    pthread_mutex_t lock; /* guards all below, and the places of waiting items */
    char *taken;          /* a flag for each slot */
    size_t slots, cursor;
    char packet[PACKET]; /* the unwritten bytes from packet_start to packet_end, within one page */
    uint64_t packet_start, packet_end;
    struct host_buffer buffers[HOST_BUFFERS];
    uint64_t uses;
};

static size_t slots_for(const struct item *item)
{
    return howmany(item->size, SLOT);
}

static struct store *stream_open(const struct scheme *scheme, const struct store_config *config)
{
    struct stream *stream = must_have(calloc(1, sizeof *stream));

    stream->store.scheme = scheme;
    stream->fd = create_shared_file("stream");
    stream->slots = config->capacity / SLOT * 100 / PERCENT_FULL + 1;
    stream->taken = must_have(calloc(stream->slots, 1));
    pthread_mutex_init(&stream->lock, NULL);
    for (int i = 0; i < HOST_BUFFERS; i++)
        TAILQ_INIT(&stream->buffers[i].queue);

    int error = posix_fallocate(stream->fd, 0, (off_t)(stream->slots * SLOT));

    if (error)
        die("cannot allocate STREAM's file: %s; lower --capacity", strerror(error));
    return &stream->store;
}

/* The first run of `count` free slots at or after slot `from`, or NULL. */
static char *find_hole(const struct stream *stream, size_t from, size_t count)
{
    char *end = stream->taken + stream->slots;

    for (char *hole = stream->taken + from; (hole = memchr(hole, false, (size_t)(end - hole)));) {
        if ((size_t)(end - hole) < count)
            break;

        char *obstacle = memrchr(hole, true, count);

        if (!obstacle)
            return hole;
        hole = obstacle;
    }
    return NULL;
}

static int flush_packet(struct stream *stream)
{
    uint64_t start = stream->packet_start;

    stream->packet_start = stream->packet_end;
    return write_at(stream->fd, stream->packet + start % PACKET, stream->packet_end - start, start);
}

static int packetize(struct stream *stream, const char *data, size_t size, uint64_t offset)
{
    int result = 0;

    if (offset != stream->packet_end) {
        result = flush_packet(stream);
        stream->packet_start = stream->packet_end = offset;
    }
    while (size && !result) {
        size_t used = stream->packet_end % PACKET, length = MIN(size, PACKET - used);

        memcpy(stream->packet + used, data, length);
        data += length;
        size -= length;
        stream->packet_end += length;
        if (used + length == PACKET)
            result = flush_packet(stream);
    }
    return result;
}

static int append(struct stream *stream, struct item *item, const void *entry)
{
    static const char padding[SLOT];
    size_t count = slots_for(item);
    char *hole = find_hole(stream, stream->cursor, count);

    if (!hole)
        hole = find_hole(stream, 0, count);
    if (!hole)
        return own_file_put(ONE_DIRECTORY, item, entry);

    uint64_t offset = (uint64_t)(hole - stream->taken) * SLOT;

    memset(hole, true, count);
    stream->cursor = offset / SLOT + count;
    item->place = offset;
    if (!(stream->store.scheme->variant & PACKETIZER))
        return write_at(stream->fd, entry, item->size, offset);

    int result = packetize(stream, entry, item->size, offset);

    if (result)
        return result;
    return packetize(stream, padding, count * SLOT - item->size, offset + item->size);
}

static int flush_buffer(struct stream *stream, struct host_buffer *buffer)
{
    int result = 0;

    for (struct waiting *waiting = TAILQ_FIRST(&buffer->queue), *next; waiting; waiting = next) {
        next = TAILQ_NEXT(waiting, link);
        if (!result)
            result = append(stream, waiting->item, waiting->entry);
        free(waiting);
    }
    TAILQ_INIT(&buffer->queue);
    buffer->bytes = 0;
    return result;
}

/* The host's buffer, or else the one that has gone unused for longest. */
static struct host_buffer *buffer_for(struct stream *stream, uint64_t host)
{
    struct host_buffer *oldest = stream->buffers;

    for (int i = 0; i < HOST_BUFFERS; i++) {
        if (stream->buffers[i].host == host)
            return &stream->buffers[i];
        if (stream->buffers[i].last_use < oldest->last_use)
            oldest = &stream->buffers[i];
    }
    return oldest;
}

static int hold(struct stream *stream, struct item *item, const void *entry)
{
    uint64_t host = url_host_hash(item->object->url);
    struct host_buffer *buffer = buffer_for(stream, host);
    struct waiting *waiting = must_have(malloc(sizeof *waiting + item->size));
    bool fits = buffer->host == host && buffer->bytes + item->size <= HOST_BUFFER_SIZE;
    int result = fits ? 0 : flush_buffer(stream, buffer);

    waiting->item = item;
    memcpy(waiting->entry, entry, item->size);
    TAILQ_INSERT_TAIL(&buffer->queue, waiting, link);
    buffer->host = host;
    buffer->last_use = ++stream->uses;
    buffer->bytes += item->size;
    item->place = WAITING | (uint64_t)(buffer - stream->buffers);
    return result;
}

/* NULL only if a failed write has lost the item. */
static struct waiting *find_waiting(struct stream *stream, const struct item *item)
{
    struct waiting *waiting = TAILQ_FIRST(&stream->buffers[item->place & ~WAITING].queue);

    while (waiting && waiting->item != item)
        waiting = TAILQ_NEXT(waiting, link);
    return waiting;
}

static int stream_put(struct store *store, struct item *item, const void *entry,
                      const struct item *page)
{
    struct stream *stream = (struct stream *)store;

    (void)page;
    if (item->size > LARGEST)
        return own_file_put(ONE_DIRECTORY, item, entry);
    pthread_mutex_lock(&stream->lock);

    int result =
        store->scheme->variant & LOCALITY ? hold(stream, item, entry) : append(stream, item, entry);

    pthread_mutex_unlock(&stream->lock);
    return result;
}

static int stream_get(struct store *store, struct item *item)
{
    struct stream *stream = (struct stream *)store;
    int result = 0;

    pthread_mutex_lock(&stream->lock);

    uint64_t place = item->place;

    if (place & WAITING) {
        const struct waiting *waiting = find_waiting(stream, item);

        result = waiting ? check_entry(item, waiting->entry, item->size) : -EIO;
    } else if (place < stream->packet_end && place + item->size > stream->packet_start) {
        result = flush_packet(stream);
    }
    pthread_mutex_unlock(&stream->lock);
    if (result || place & WAITING)
        return result;
    return place & OWN_FILE ? own_file_get(ONE_DIRECTORY, item) : check_at(stream->fd, item, place);
}

static int stream_remove(struct store *store, struct item *item)
{
    struct stream *stream = (struct stream *)store;

    pthread_mutex_lock(&stream->lock);

    uint64_t place = item->place;
    struct waiting *waiting = place & WAITING ? find_waiting(stream, item) : NULL;

    if (waiting) {
        struct host_buffer *buffer = &stream->buffers[place & ~WAITING];

        TAILQ_REMOVE(&buffer->queue, waiting, link);
        buffer->bytes -= item->size;
        free(waiting);
    } else if (place < WAITING) {
        memset(stream->taken + place / SLOT, false, slots_for(item));
    }
    pthread_mutex_unlock(&stream->lock);
    return place & OWN_FILE ? own_file_remove(ONE_DIRECTORY, item) : 0;
}

static int stream_close(struct store *store)
{
    struct stream *stream = (struct stream *)store;
    int result = 0;

    for (int i = 0; i < HOST_BUFFERS; i++) {
        int flushed = flush_buffer(stream, &stream->buffers[i]);

        result = result ? result : flushed;
    }
    if (!result)
        result = flush_packet(stream);
    if (close(stream->fd) != 0 && !result)
        result = -errno;
    pthread_mutex_destroy(&stream->lock);
    free(stream->taken);
    free(stream);
    return result;
}

#define STREAM_FUNCTIONS                                                                \
    .open = stream_open, .put = stream_put, .get = stream_get, .remove = stream_remove, \
    .close = stream_close

const struct scheme scheme_stream = {
    .name = "stream",
    .summary = "one file, written round and round",
    STREAM_FUNCTIONS,
};

const struct scheme scheme_stream_packetizer = {
    .name = "stream-packetizer",
    .summary = "stream, writing whole pages",
    .variant = PACKETIZER,
    STREAM_FUNCTIONS,
};

const struct scheme scheme_lazy_reads = {
    .name = "lazy-reads",
    .summary = "stream-packetizer, reading ten at a time in file order",
    .variant = PACKETIZER,
    .read_batch = LAZY_BATCH,
    STREAM_FUNCTIONS,
};

const struct scheme scheme_lazy_reads_loc = {
    .name = "lazy-reads-loc",
    .summary = "lazy-reads, writing each host's objects together",
    .variant = PACKETIZER | LOCALITY,
    .read_batch = LAZY_BATCH,
    STREAM_FUNCTIONS,
};
