#include "requests.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kept.h"
#include "ucfs_host.h"

#define HEADER_MAX 4096 /* a request without its data */
#define SMALLEST_PAGE 4096
#define USUAL_SLOTS 16
#define RETRIES_MAX 5
#define INTERRUPT_BIT 1 /* in a request's number */

/* In kept memory. */
struct slot {
    uint32_t number;
    uint32_t is_whole;         /* the read has returned */
    uint32_t retries, crashes; /* the second as of the last of the first */
    uint32_t forgotten;        /* inodes */
    uint32_t granted;
    bool has_claim;
    _Atomic uint64_t done; /* for host_watch() */
    _Alignas(64) union {
        struct fuse_in_header header; /* with a length of 0 if there is no request */
        char bytes[HEADER_MAX + TRANSFER_MAX];
    };
};

static struct kept_table table = KEPT_TABLE(KEY_REQUESTS, sizeof(struct slot), REQUESTS_MAX);
static bool is_taken[REQUESTS_MAX];
static _Thread_local struct slot *own;

/* The kernel fails a request if it meets a missing page while the reader is being killed. */
static struct slot *prepare(struct slot *slot, uint32_t number)
{
    slot->number = number;
    is_taken[number] = true;
    madvise(slot, number < USUAL_SLOTS ? sizeof(*slot) : SMALLEST_PAGE, MADV_POPULATE_WRITE);
    return slot;
}

struct slot *slot_take(void)
{
    const bool *vacant = memchr(is_taken, false, sizeof(is_taken));
    struct slot *slot = vacant ? kept_table_make(&table, vacant - is_taken) : NULL;

    return slot ? prepare(slot, vacant - is_taken) : NULL;
}

void slot_give_back(struct slot *slot)
{
    is_taken[slot->number] = false;
    kept_table_wipe(&table, slot);
}

/* ---- Inheriting ---- */

/* An empty reply to its INTERRUPT does nothing, and is refused if there is no such request. */
static bool is_awaited(int fuse, uint64_t unique)
{
    struct fuse_out_header reply = {sizeof(reply), 0, unique | INTERRUPT_BIT};

    return write(fuse, &reply, sizeof(reply)) >= 0;
}

static bool is_unfinished(int fuse, const struct slot *slot)
{
    const struct fuse_in_header *header = &slot->header;

    if (!header->len || header->len > sizeof(slot->bytes) || header->opcode == FUSE_INTERRUPT)
        return false;
    if (header->opcode != FUSE_FORGET && header->opcode != FUSE_BATCH_FORGET)
        return is_awaited(fuse, header->unique);
    /* Nothing waits for these. One that reaches another page may have been cut short there. */
    return slot->is_whole || offsetof(struct slot, bytes) + header->len <= SMALLEST_PAGE;
}

size_t slots_inherit(int fuse, int shadow, struct slot **slots)
{
    struct slot *slot;
    size_t count = 0;

    for (uint32_t number = 0; (slot = kept_table_find(&table, number)); number++) {
        if (is_unfinished(fuse, slot)) {
            host_settle_mark(shadow, &slot->done);
            slots[count++] = prepare(slot, number);
        } else {
            kept_table_wipe(&table, slot);
        }
    }
    return count;
}

/* ---- The calling worker's ---- */

void request_use_slot(struct slot *slot)
{
    own = slot;
}

ssize_t request_read(int fuse)
{
    ssize_t length = read(fuse, own->bytes, sizeof(own->bytes));

    own->is_whole = length > 0;
    return length;
}

bool request_retry(void)
{
    /* A planned restart says nothing against it. */
    own->retries += own->crashes != kept_briefing()->crashes || !own->retries;
    own->crashes = kept_briefing()->crashes;
    return own->retries <= RETRIES_MAX;
}

void request_end(void)
{
    own->header.len = 0;
    kept_in_order();
    own->is_whole = own->retries = own->forgotten = own->granted = 0;
    own->has_claim = false;
    atomic_store_explicit(&own->done, 0, memory_order_relaxed);
}

struct fuse_in_header *request_header(void)
{
    return &own->header;
}

char *request_reply_buffer(void)
{
    return own->bytes + HEADER_MAX;
}

bool request_kills_set_id(void)
{
    const void *arguments = own->bytes + sizeof(own->header);

    if (own->header.opcode == FUSE_WRITE)
        return ((const struct fuse_write_in *)arguments)->write_flags & FUSE_WRITE_KILL_SUIDGID;
    return own->header.opcode == FUSE_SETATTR &&
           ((const struct fuse_setattr_in *)arguments)->valid & FATTR_KILL_SUIDGID;
}

bool request_is_done(void)
{
    return own->done;
}

void request_note_done(void)
{
    own->done = 1; /* the earliest mark, which always stands */
}

void request_watch(void)
{
    host_watch(&own->done);
}

int request_unwatch(int result)
{
    host_watch(NULL);
    return result;
}

void request_note_granted(uint32_t ino)
{
    own->granted = ino;
}

bool request_has_granted(uint32_t ino)
{
    return own->granted == ino;
}

bool request_note_claim(bool has_claim)
{
    bool had_claim = own->has_claim;

    own->has_claim = has_claim;
    return had_claim;
}

bool request_begin_forgetting(size_t index)
{
    if (index < own->forgotten)
        return false;
    own->forgotten = index + 1;
    return true;
}
