/*
 * The daemon's side of the preload library. The input is a script for one client, of messages and
 * calls with any fields and of bytes scribbled over its area. Meanwhile the kernel looks names up.
 */
#include "bare_client.h"
#include "fuzz.h"
#include "scratch.h"

#define RUNS_PER_VOLUME 64
#define STEPS_MAX 64
#define USER 1000
#define OTHER 2000
#define SECRET "nobody else may read this"
#define PUBLIC "nobody else may change this"

/* The user may write only in the first two, and in the second not over the other's file. */
static const struct {
    const char *name;
    uint32_t mode, uid, file_mode;
} directories[] = {
    {"own", 0700, USER, 0600},
    {"sticky", 01777, OTHER, 0600},
    {"open", 0755, OTHER, 0644},
    {"shut", 0700, OTHER, 0666},
};

static const char *const paths[] = {
    "own/a",
    "own/00000001",
    "own/d",
    "own/d/e",
    "own/file",
    "sticky/file",
    "sticky/a",
    "open/file",
    "open/a",
    "shut/file",
    "shut/a",
    "own",
    "own/../open/file",
    "/own/a",
    "outer/link",
    "own/swap.state",
    "sticky/x.header",
    "own/x.header",
    "own/x.data",
};

static struct ucfs *volume;
static uint64_t directory_inodes[COUNT_OF(directories)];

static const char *text_in(size_t directory)
{
    return directories[directory].file_mode == 0644 ? PUBLIC : SECRET;
}

static void renew_volume(void)
{
    struct ucfs_attr attr;

    ASSERT(ucfs_close(volume) == 0);
    scratch_reset();
    volume = scratch_open();
    for (size_t i = 0; i < COUNT_OF(directories); i++) {
        struct ucfs_caller owner = {.uid = directories[i].uid, .gid = directories[i].uid};
        const char *text = i ? text_in(i) : "its own";

        ASSERT(!ucfs_create(volume, UCFS_ROOT, directories[i].name, S_IFDIR | directories[i].mode,
                            NULL, &owner, &attr));
        directory_inodes[i] = attr.ino;
        ASSERT(!ucfs_create(volume, attr.ino, "file", S_IFREG | directories[i].file_mode, NULL,
                            &owner, &attr));
        ASSERT(ucfs_write(volume, attr.ino, text, strlen(text), 0) > 0);
        ASSERT(!ucfs_setxattr(volume, attr.ino, "user.ucfs.pin", "1", 1, 0, NULL));
        ucfs_forget(volume, attr.ino, 1);
    }
}

/* ---- The script ---- */

struct script {
    const uint8_t *at, *end;
};

static uint64_t take(struct script *script, size_t bytes)
{
    uint64_t number = 0;

    for (size_t i = 0; i < bytes && script->at < script->end; i++)
        number |= (uint64_t)*script->at++ << 8 * i;
    return number;
}

/* Mostly small, so that one step can follow from another. */
static uint64_t take_number(struct script *script)
{
    uint64_t small = take(script, 1);

    return small < 240 ? small % 4 : take(script, small % 8 + 1);
}

static void take_path(struct script *script, char path[PATH_BYTES])
{
    uint64_t choice = take(script, 1);

    memset(path, 0, PATH_BYTES);
    if (choice < 240)
        memcpy(path, paths[choice % COUNT_OF(paths)], strlen(paths[choice % COUNT_OF(paths)]));
    else if (choice < 248)
        memset(path, 'n', take(script, 2) % PATH_BYTES);
    else
        for (size_t i = 0; i < 12; i++)
            path[i] = (char)take(script, 1);
}

static void send_message(struct client *client, struct script *script)
{
    static char data[SMALL_FILE_MAX], path[PATH_BYTES];
    struct message head = {.kind = take(script, 1) % (MESSAGE_FALLBACK + 2)};

    head.handle = take_number(script);
    head.mode = take(script, 2);
    head.mtime = (int64_t)take_number(script);
    head.stamp = (int64_t)take_number(script);
    take_path(script, path);
    take_path(script, data);
    bare_send(client, head, path, data, strlen(data) + 1 + take_number(script) % (64 * KIB));
}

static void make_call(struct client *client, struct script *script)
{
    struct question question = {.kind = take(script, 1) % (CALL_MKDIR + 2)};

    question.handle = take_number(script);
    question.body = take_number(script);
    question.mode = take(script, 2);
    question.size = take_number(script) * 64;
    question.offset = take_number(script);
    take_path(script, question.path);

    struct reply reply = bare_call(client, question);
    ASSERT(reply.size <= SMALL_FILE_MAX);
    ASSERT(!memmem(client->area->data[0], MAX(reply.size, 64), SECRET, strlen(SECRET)));
    ASSERT(strncmp(question.path, "shut/", 5) != 0 || (!reply.attr.ino && !reply.absent));
}

static void scribble(struct client *client, struct script *script)
{
    struct area *area = client->area;
    uint64_t choice = take(script, 1), at = take(script, 2);
    char *places[] = {(char *)area + at % offsetof(struct area, calls),
                      area->ring + (client->head + at % 256) % (RING_BYTES - 8)};

    if (choice % 4 == 2)
        area->tail += take_number(script) * (choice & 4 ? MESSAGE_ALIGN : 1);
    else if (choice % 4 == 3)
        area->handles[at % 4] = take(script, 1);
    else
        *places[choice % 4] = (char)take(script, 1);
}

static void play(struct client *client, struct script script)
{
    uint64_t held[STEPS_MAX];
    size_t held_count = 0;

    for (unsigned step = 0; step < STEPS_MAX && script.at < script.end; step++) {
        uint64_t choice = take(&script, 1) % 8;

        if (choice < 4)
            send_message(client, &script);
        else if (choice < 6)
            make_call(client, &script);
        else if (choice == 6)
            scribble(client, &script);
        else
            held[held_count++] =
                bare_kernel_lookup(directory_inodes[0], take(&script, 1) % 2 ? "a" : "file");
    }
    bare_drain();
    while (held_count--)
        if (held[held_count])
            bare_kernel_forget(held[held_count]);
}

/* ---- What must hold afterwards ---- */

static void check_others_files(void)
{
    struct host_node found;
    char text[64];

    for (size_t i = 1; i < COUNT_OF(directories); i++) {
        ASSERT(!host_peek(volume, directory_inodes[i], "file", &found));
        ASSERT(found.attr.uid == OTHER && found.attr.size == strlen(text_in(i)));
        ASSERT(ucfs_read(volume, found.attr.ino, text, sizeof(text), 0, 0) > 0);
        ASSERT(!memcmp(text, text_in(i), found.attr.size));
        if (!host_peek(volume, directory_inodes[i], "a", &found))
            ASSERT(i == 1 && found.attr.uid == USER && !(found.attr.mode & (S_ISUID | S_ISGID)));
    }
}

static void check_neighbour(struct client *neighbour)
{
    struct reply reply =
        bare_call(neighbour, (struct question){.kind = CALL_OPEN, .path = "shut/file"});

    ASSERT(!reply.verdict && !memcmp(neighbour->area->data[0], SECRET, strlen(SECRET)));
}

static void check_no_marks(void)
{
    static const uint8_t none[BUCKETS];

    ASSERT(!memcmp((const void *)hub.board->watched, none, BUCKETS));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static unsigned runs;

    if (runs++ % RUNS_PER_VOLUME == 0) {
        renew_volume();
        if (hub.volume)
            bare_hub_stop();
        bare_hub_start(volume);
    }

    struct client *client = bare_client(USER), *neighbour = bare_client(OTHER);
    play(client, (struct script){data, data + size});
    check_neighbour(neighbour);
    bare_remove(client);
    bare_remove(neighbour);
    check_others_files();
    check_no_marks();
    return 0;
}
