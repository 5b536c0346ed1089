/* Names from both sources, one at a time or in batches. */
#include "store/catalog/catalog.h"

#define BATCH_NAMES 160
#define RETRY_TIME SECOND /* between rebuilds that listings ask for, while the device is out */

/* -EAGAIN if the caller must start again. */
static int list_stored(struct catalog *catalog, uint32_t directory, uint32_t from,
                       int (*visit)(void *context, const struct entry *entry), void *context)
{
    if (catalog->snapshot->status != SNAPSHOT_BROKEN)
        return snapshot_list(catalog->snapshot, directory, from, visit, context) ? 0 : -EAGAIN;
    if (!catalog->unreadable ||
        env_steady_time(catalog->env) - catalog->snapshot->taken_at >= RETRY_TIME)
        catalog_update_snapshot(catalog);
    return catalog->unreadable ? -EIO : -EAGAIN;
}

/* ---- One name ---- */

struct wanted_name {
    uint32_t ino;
    char *text; /* UCFS_NAME_MAX + 1 bytes */
};

static int take_stored_name(void *context, const struct entry *entry)
{
    struct wanted_name *wanted = context;

    if (entry->name.ino == wanted->ino) {
        memcpy(wanted->text, entry->name.text, entry->name.length);
        wanted->text[entry->name.length] = '\0';
    }
    return 1;
}

static bool take_recent_name(const struct catalog *catalog, uint64_t key, char *text)
{
    const struct recent_name *recent = namelist_from(&catalog->recent, key);

    if (!recent || recent->key != key)
        return false;
    memcpy(text, recent->text, strlen(recent->text) + 1);
    return true;
}

bool catalog_name(struct catalog *catalog, uint32_t directory, uint32_t ino, bool await_rebuild,
                  char name[UCFS_NAME_MAX + 1])
{
    struct node node;

    /* The recent names are asked last too, as the node may be renamed during the wait. */
    for (bool done = false; !take_recent_name(catalog, key_pair(directory, ino), name) && !done;) {
        *name = '\0';
        done = (catalog->snapshot->status == SNAPSHOT_BROKEN && !await_rebuild) ||
               list_stored(catalog, directory, ino, take_stored_name,
                           &(struct wanted_name){ino, name}) != -EAGAIN;
    }
    return *name &&
           catalog_name_is_current(
               catalog, &(struct name_entry){ino, directory, 0, strlen(name), name}, &node);
}

/* ---- Listing ---- */

void listing_clear(struct listing *listing)
{
    for (size_t i = 0; i < listing->names.count; i++)
        free(listing->names.items[i].text);
    vector_free(&listing->names);
    listing->next = 0;
}

static int add_stored_name(void *context, const struct entry *entry)
{
    const struct name_entry *name = &entry->name;
    struct listing *listing = context;

    if (listing->names.count == BATCH_NAMES) {
        listing->next = name->ino;
        return 1;
    }
    *vector_push(&listing->names) =
        (struct listed_name){.ino = name->ino, .text = must_copy_text(name->text, name->length)};
    return 0;
}

static void add_recent_names(const struct namelist *recent, uint32_t directory, uint32_t from,
                             struct listing *listing)
{
    uint64_t last = key_pair(directory, listing->next ? listing->next - 1 : UINT32_MAX);
    size_t added = 0;

    for (const struct recent_name *name = namelist_from(recent, key_pair(directory, from));
         name && name->key <= last; name = namelist_from(recent, name->key + 1)) {
        if (added++ == BATCH_NAMES) {
            listing->next = (uint32_t)name->key;
            return;
        }
        *vector_push(&listing->names) = (struct listed_name){
            .ino = (uint32_t)name->key, .text = must_copy_text(name->text, strlen(name->text))};
    }
}

static int by_ino(const void *a, const void *b)
{
    uint32_t first = ((const struct listed_name *)a)->ino;
    uint32_t second = ((const struct listed_name *)b)->ino;

    return (first > second) - (first < second);
}

static void keep_current_names(struct catalog *catalog, uint32_t directory, struct listing *listing)
{
    size_t kept = 0;

    vector_sort(&listing->names, by_ino);
    for (size_t i = 0; i < listing->names.count; i++) {
        struct listed_name name = listing->names.items[i];
        struct name_entry entry = {name.ino, directory, 0, strlen(name.text), name.text};
        bool repeated = kept && listing->names.items[kept - 1].ino == name.ino;
        bool beyond = listing->next && name.ino >= listing->next;
        struct node node;

        if (repeated || beyond || !catalog_name_is_current(catalog, &entry, &node)) {
            free(name.text);
            continue;
        }
        name.mode = node.mode;
        listing->names.items[kept++] = name;
    }
    listing->names.count = kept;
}

int catalog_list(struct catalog *catalog, uint32_t directory, uint32_t from,
                 struct listing *listing)
{
    int err;

    do {
        listing_clear(listing);
        err = list_stored(catalog, directory, from, add_stored_name, listing);
    } while (err == -EAGAIN);
    if (err)
        return err;
    add_recent_names(&catalog->recent, directory, from, listing);
    keep_current_names(catalog, directory, listing);
    return 0;
}
