#include "worker.h"

#include <string.h>
#include <sys/stat.h>

#include "machine.h"
#include "must.h"

#define NAMES 40
#define XATTR "user.a"
#define XATTR_BYTES 2000
#define MODE (S_IFREG | 0644)

enum call_kind {
    CALL_CREATE,
    CALL_RESERVE,
    CALL_MAKE,
    CALL_LINK,
    CALL_RENAME,
    CALL_UNLINK,
    CALL_FORGET,
    CALL_WRITE,
    CALL_TRUNCATE,
    CALL_XATTR,
};

static const struct ucfs_caller owner;

struct name {
    char text[UCFS_NAME_MAX + 1];
};

/* Of many lengths, so that a rename shifts the rest of a file's head. */
static struct name name_of(uint32_t number)
{
    struct name name;

    snprintf(name.text, sizeof(name.text), "%0*u", (int)(number % NAMES * 5), number);
    return name;
}

static int file_named(const struct worker *worker, uint32_t name)
{
    for (int i = 0; i < WORKER_FILES; i++)
        if (worker->files[i].facts.state == NAMED && worker->files[i].facts.name == name)
            return i;
    return -1;
}

void worker_init(struct worker *worker, struct ucfs *volume, unsigned number)
{
    struct ucfs_attr attr;

    MUST(ucfs_create(volume, UCFS_ROOT, name_of(number).text, S_IFDIR | 0755, NULL, &owner,
                     &attr) == 0);
    worker->directory = attr.ino;
    worker->random.state = number;
}

/* ---- Choosing a call ---- */

static enum call_kind choose_kind(struct random *random, enum file_state state)
{
    static const enum call_kind edits[] = {CALL_WRITE, CALL_WRITE, CALL_WRITE, CALL_TRUNCATE,
                                           CALL_XATTR};

    if (state == ABSENT)
        return random_one_in(random, 2) ? CALL_CREATE : CALL_RESERVE;
    if (state == RESERVED)
        return CALL_MAKE;
    if (!random_one_in(random, 4))
        return RANDOM_CHOICE(random, edits);
    if (state == NAMED)
        return random_one_in(random, 6) ? CALL_UNLINK : CALL_RENAME;
    return state == DRAFT ? CALL_LINK : CALL_FORGET;
}

static void choose_name(struct worker *worker, struct call *call)
{
    do {
        call->after.name = random_below(&worker->random, NAMES);
        call->replaced = file_named(worker, call->after.name);
    } while (call->replaced == (int)call->file ||
             (call->replaced >= 0 && call->kind == CALL_CREATE));
    call->after.state = NAMED;
}

static void choose_write(struct random *random, struct call *call)
{
    uint32_t most = random_one_in(random, 3) ? WORKER_FILE_BYTES : 3000;

    call->offset = random_below(random, MIN(call->before.size + 500, WORKER_FILE_BYTES));
    call->size = random_between(random, 1, MIN(most, WORKER_FILE_BYTES - call->offset));
    call->from = random_below(random, MIB);
    call->after.size = MAX(call->before.size, call->offset + call->size);
}

static struct call choose_call(struct worker *worker)
{
    struct random *random = &worker->random;
    /* Often one of a few, so that changes pile up on a file while it is dirty. */
    unsigned file = random_below(random, random_one_in(random, 2) ? 3 : WORKER_FILES);
    struct file_facts facts = worker->files[file].facts;
    struct call call = {choose_kind(random, facts.state), file, -1, .before = facts,
                        .after = facts};

    switch (call.kind) {
    case CALL_CREATE:
    case CALL_LINK:
    case CALL_RENAME:
        choose_name(worker, &call);
        break;
    case CALL_RESERVE:
    case CALL_MAKE:
        call.after.state = call.kind == CALL_MAKE ? DRAFT : RESERVED;
        break;
    case CALL_UNLINK:
        call.after.state = UNLINKED;
        break;
    case CALL_FORGET:
        call.after = (struct file_facts){.state = ABSENT};
        break;
    case CALL_WRITE:
        choose_write(random, &call);
        break;
    case CALL_TRUNCATE:
        call.after.size = random_below(random, MIN(call.before.size + 9000, WORKER_FILE_BYTES));
        break;
    default:
        call.after.xattr_from = random_below(random, MIB);
        call.after.xattr_size = random_between(random, 1, XATTR_BYTES);
    }
    return call;
}

/* ---- Making it ---- */

/* Returns whether it succeeded. */
static bool make_call(struct ucfs *volume, uint32_t directory, struct call *call)
{
    struct name old = name_of(call->before.name), name = name_of(call->after.name);
    struct ucfs_attr attr = {.size = call->after.size};
    uint32_t ino = call->before.ino;

    switch (call->kind) {
    case CALL_CREATE:
        if (ucfs_create(volume, directory, name.text, MODE, NULL, &owner, &attr))
            return false;
        call->after.ino = attr.ino;
        return true;
    case CALL_RESERVE:
        return host_reserve(volume, &call->after.ino, 1) == 1;
    case CALL_MAKE:
        return host_make(volume, ino, directory, "draft", MODE, &owner) == 0;
    case CALL_LINK:
        return host_link(volume, ino, directory, name.text, 0) == 0;
    case CALL_RENAME:
        return ucfs_rename(volume, directory, old.text, directory, name.text, 0) == 0;
    case CALL_UNLINK:
        return ucfs_unlink(volume, directory, name.text) == 0;
    case CALL_FORGET:
        ucfs_forget(volume, ino, 1);
        return true;
    case CALL_WRITE:
        return ucfs_write(volume, ino, noise() + call->from, call->size, call->offset) ==
               call->size;
    case CALL_TRUNCATE:
        return ucfs_setattr(volume, ino, UCFS_SET_SIZE, &attr) == 0;
    default:
        return ucfs_setxattr(volume, ino, XATTR, noise() + call->after.xattr_from,
                             call->after.xattr_size, 0, NULL) == 0;
    }
}

static void record_call(struct worker *worker)
{
    const struct call *call = &worker->call;
    struct worker_file *file = &worker->files[call->file];

    memset(file->bytes + call->before.size, 0, excess(call->after.size, call->before.size));
    memcpy(file->bytes + call->offset, noise() + call->from, call->size);
    file->facts = call->after;
    if (call->replaced >= 0)
        worker->files[call->replaced].facts.state = UNLINKED;
    worker->phase = IDLE;
}

void *worker_run(void *argument)
{
    struct worker *worker = argument;

    for (;; worker->calls++) {
        if (random_one_in(&worker->random, 400))
            MUST(ucfs_sync(worker->volume) == 0);
        worker->call = choose_call(worker);
        worker->mark = 0;
        worker->phase = CALLING;
        host_watch(&worker->mark);
        MUST(make_call(worker->volume, worker->directory, &worker->call));
        host_watch(NULL);
        worker->phase = RETURNED;
        record_call(worker);
    }
    return NULL;
}

/* ---- After a kill ---- */

void worker_settle(struct worker *worker, int shadow)
{
    if (worker->phase == IDLE)
        return;

    bool marked = worker->mark;
    bool done = host_settle_mark(shadow, &worker->mark);
    MUST(done || worker->phase == CALLING);
    worker->interrupted += worker->phase == CALLING;
    worker->marks_cleared += marked && !done;
    /* A number that nobody was told of is dropped with the other unlinked nodes. */
    if (done && (worker->call.kind != CALL_RESERVE || worker->phase == RETURNED))
        record_call(worker);
    else if (worker->call.kind != CALL_WRITE)
        worker->phase = IDLE;
}

void worker_inherit(struct worker *worker, struct ucfs *volume)
{
    worker->volume = volume;
    for (const struct worker_file *file = worker->files; file < worker->files + WORKER_FILES;
         file++) {
        if (file->facts.state == RESERVED)
            host_inherit_reserved(volume, file->facts.ino);
        else if (file->facts.ino)
            host_inherit(volume, file->facts.ino, 1);
    }
}

void worker_remount(struct worker *worker, struct ucfs *volume)
{
    for (struct worker_file *file = worker->files; file < worker->files + WORKER_FILES; file++)
        if (file->facts.state != NAMED)
            file->facts = (struct file_facts){.state = ABSENT};
    worker_inherit(worker, volume);
}

/* It may have been done in part: each byte is the old one or the new. */
static void settle_write(struct worker *worker)
{
    static uint8_t found[WORKER_FILE_BYTES];
    const struct call *call = &worker->call;
    struct worker_file *file = &worker->files[call->file];
    ssize_t size = ucfs_read(worker->volume, call->before.ino, found, sizeof(found), 0, 0);

    MUST(size >= call->before.size && size <= call->after.size);
    for (uint32_t at = 0; at < size; at++)
        MUST(found[at] == (at < call->before.size ? file->bytes[at] : 0) ||
             (at - call->offset < call->size &&
              found[at] == noise()[call->from + at - call->offset]));
    memcpy(file->bytes, found, size);
    file->facts.size = size;
    worker->phase = IDLE;
}

static void check_name(struct worker *worker, struct file_facts *facts)
{
    struct ucfs_attr attr;

    MUST(ucfs_lookup(worker->volume, worker->directory, name_of(facts->name).text, &attr) == 0);
    if (facts->ino)
        ucfs_forget(worker->volume, attr.ino, 1);
    else
        facts->ino = attr.ino;
    MUST(attr.ino == facts->ino);
}

static void check_file(struct ucfs *volume, const struct worker_file *file)
{
    static uint8_t found[WORKER_FILE_BYTES + 1];
    const struct file_facts *facts = &file->facts;
    struct ucfs_attr attr;

    MUST(ucfs_stat(volume, facts->ino, &attr) == 0);
    MUST(attr.mode == MODE && attr.nlink == (facts->state == NAMED));
    MUST(ucfs_read(volume, facts->ino, found, sizeof(found), 0, 0) == facts->size);
    MUST(memcmp(found, file->bytes, facts->size) == 0);

    ssize_t size = ucfs_getxattr(volume, facts->ino, XATTR, found, XATTR_BYTES);
    MUST(size == (facts->xattr_size ? (ssize_t)facts->xattr_size : -ENODATA));
    MUST(memcmp(found, noise() + facts->xattr_from, facts->xattr_size) == 0);
}

static bool count_entry(void *count, const struct ucfs_dirent *entry)
{
    *(unsigned *)count += entry->name[0] != '.';
    return true;
}

unsigned worker_check(struct worker *worker)
{
    unsigned objects = 1, named = 0, listed = 0;

    if (worker->phase != IDLE)
        settle_write(worker);
    for (struct worker_file *file = worker->files; file < worker->files + WORKER_FILES; file++) {
        struct host_node node;

        if (file->facts.state == RESERVED)
            MUST(host_get(worker->volume, file->facts.ino, &node) == 0 &&
                 node.attr.mode == S_IFREG && !node.attr.lost);
        if (file->facts.state == ABSENT || file->facts.state == RESERVED)
            continue;
        if (file->facts.state == NAMED)
            check_name(worker, &file->facts);
        check_file(worker->volume, file);
        named += file->facts.state == NAMED;
        objects++;
    }
    MUST(ucfs_readdir(worker->volume, worker->directory, 0, count_entry, &listed) == 0);
    MUST(listed == named);
    return objects;
}
