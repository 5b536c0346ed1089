/*
 * Small objects share files of equal slots, and take the first free one; large ones get a file
 * each.
 *
 * BUDDY has a file for every multiple of 512 bytes up to 128 KiB. SQUIDML has slots of 512 bytes to
 * 8 KiB in powers of two, reaches them through mmap, and keeps larger objects in a directory for
 * each host. (The original keeps all five sizes in one file.)
 */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "stores/io.h"
#include "workload/util.h"

enum {
    BUDDY,
    SQUIDML
};
enum {
    BLOCK = 512,
    BUDDY_SIZES = 256,
    SQUIDML_SIZES = 5
};

struct slot_file {
    int fd;
    size_t slot_size;
    char *map; /* the whole file, or NULL for BUDDY */
    size_t map_size;
    /* Under the store's lock: */
    char *taken; /* a flag for each slot */
    size_t slots, capacity;
    size_t first_free; /* no slot before this one is free */
};

struct slots {
    struct store store;
    enum file_layout large_layout;
    pthread_mutex_t lock;
    size_t file_count;
    struct slot_file files[BUDDY_SIZES];
};

/* The file is sparse. Reading ahead of a fault would only fetch unrelated objects. */
static void map_file(struct slot_file *file, size_t slots)
{
    file->map_size = slots * file->slot_size;
    if (ftruncate(file->fd, (off_t)file->map_size) != 0)
        die("cannot size SQUIDML's file: %s", strerror(errno));
    file->map = mmap(NULL, file->map_size, PROT_READ | PROT_WRITE, MAP_SHARED, file->fd, 0);
    if (file->map == MAP_FAILED)
        die("cannot map SQUIDML's file: %s; choose another --dir", strerror(errno));
    madvise(file->map, file->map_size, MADV_RANDOM);
}

static struct store *slots_open(const struct scheme *scheme, const struct store_config *config)
{
    struct slots *slots = must_have(calloc(1, sizeof *slots));
    bool mapped = scheme->variant == SQUIDML;

    slots->store.scheme = scheme;
    slots->large_layout = mapped ? HOST_DIRECTORIES : ONE_DIRECTORY;
    slots->file_count = mapped ? SQUIDML_SIZES : BUDDY_SIZES;
    pthread_mutex_init(&slots->lock, NULL);
    for (size_t i = 0; i < slots->file_count; i++) {
        struct slot_file *file = &slots->files[i];
        char name[OWN_PATH_SIZE];

        file->slot_size = mapped ? (size_t)BLOCK << i : BLOCK * (i + 1);
        snprintf(name, sizeof name, "slots-%zu", file->slot_size);
        file->fd = create_shared_file(name);
        if (mapped)
            map_file(file, config->objects);
    }
    return &slots->store;
}

/* NULL if the item is too large for any slot. */
static struct slot_file *file_for(struct slots *slots, const struct item *item)
{
    for (size_t i = 0; i < slots->file_count; i++)
        if (item->size <= slots->files[i].slot_size)
            return &slots->files[i];
    return NULL;
}

static size_t take_slot(struct slot_file *file)
{
    size_t slot = file->first_free;

    while (slot < file->slots && file->taken[slot])
        slot++;
    if (slot == file->slots)
        file->taken = grow(file->taken, &file->capacity, file->slots++, 1);
    file->taken[slot] = true;
    file->first_free = slot + 1;
    return slot;
}

static int slots_put(struct store *store, struct item *item, const void *entry,
                     const struct item *page)
{
    struct slots *slots = (struct slots *)store;
    struct slot_file *file = file_for(slots, item);

    (void)page;
    if (!file)
        return own_file_put(slots->large_layout, item, entry);
    pthread_mutex_lock(&slots->lock);
    item->place = take_slot(file) * file->slot_size;
    pthread_mutex_unlock(&slots->lock);
    if (!file->map)
        return write_at(file->fd, entry, item->size, item->place);
    memcpy(file->map + item->place, entry, item->size);
    return 0;
}

static int slots_get(struct store *store, struct item *item)
{
    struct slots *slots = (struct slots *)store;
    const struct slot_file *file = file_for(slots, item);

    if (!file)
        return own_file_get(slots->large_layout, item);
    if (!file->map)
        return check_at(file->fd, item, item->place);
    return check_entry(item, file->map + item->place, item->size);
}

static int slots_remove(struct store *store, struct item *item)
{
    struct slots *slots = (struct slots *)store;
    struct slot_file *file = file_for(slots, item);

    if (!file)
        return own_file_remove(slots->large_layout, item);

    size_t slot = item->place / file->slot_size;

    pthread_mutex_lock(&slots->lock);
    file->taken[slot] = false;
    if (slot < file->first_free)
        file->first_free = slot;
    pthread_mutex_unlock(&slots->lock);
    return 0;
}

static int slots_close(struct store *store)
{
    struct slots *slots = (struct slots *)store;
    int result = 0;

    for (size_t i = 0; i < slots->file_count; i++) {
        struct slot_file *file = &slots->files[i];

        if (file->map)
            munmap(file->map, file->map_size);
        if (close(file->fd) != 0)
            result = -errno;
        free(file->taken);
    }
    pthread_mutex_destroy(&slots->lock);
    free(slots);
    return result;
}

#define SLOTS_FUNCTIONS                                                             \
    .open = slots_open, .put = slots_put, .get = slots_get, .remove = slots_remove, \
    .close = slots_close

const struct scheme scheme_buddy = {
    .name = "buddy",
    .summary = "objects of one size share a file",
    .variant = BUDDY,
    SLOTS_FUNCTIONS,
};

const struct scheme scheme_squidml = {
    .name = "squidml",
    .summary = "objects up to 8 KiB in mapped files, the rest as multiple-dirs",
    .variant = SQUIDML,
    SLOTS_FUNCTIONS,
};
