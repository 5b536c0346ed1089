#include "store/tree.h"

#define BATCH_NAMES 160

struct recent_name {
    uint32_t ino;
    uint64_t block;
    char *text;
};

typedef VECTOR(struct recent_name) recent_names;

static void free_if_empty(struct catalog *catalog, uint32_t parent, recent_names *names)
{
    if (names->count)
        return;
    vector_free(names);
    free(names);
    map_remove(&catalog->directories, parent);
}

void catalog_add(struct catalog *catalog, const struct name_entry *name, uint64_t block)
{
    recent_names *names = map_get(&catalog->directories, name->parent);

    if (!names) {
        names = must_alloc(sizeof(*names));
        map_set(&catalog->directories, name->parent, names);
    }

    size_t at = vector_search(names, name->ino);
    if (at < names->count && names->items[at].ino == name->ino)
        free(names->items[at].text);
    else
        vector_insert(names, at);
    names->items[at] =
        (struct recent_name){name->ino, block, must_copy_text(name->text, name->length)};
}

void catalog_remove(struct catalog *catalog, uint32_t parent, uint32_t ino)
{
    recent_names *names = map_get(&catalog->directories, parent);
    size_t at = names ? vector_search(names, ino) : 0;

    if (!names || at == names->count || names->items[at].ino != ino)
        return;
    /* Files are often deleted oldest first, and closing each gap would take quadratic time. */
    free(names->items[at].text);
    names->items[at].text = NULL;
    while (names->count && !names->items[names->count - 1].text)
        names->count--;
    free_if_empty(catalog, parent, names);
}

static void prune_directory(recent_names *names, uint64_t block)
{
    size_t kept = 0;

    for (size_t i = 0; i < names->count; i++) {
        if (names->items[i].text && names->items[i].block > block)
            names->items[kept++] = names->items[i];
        else
            free(names->items[i].text);
    }
    names->count = kept;
}

void catalog_prune(struct catalog *catalog, uint64_t block)
{
    struct map old = catalog->directories;

    catalog->directories = (struct map){0};
    catalog->epoch++;
    map_for_each (slot, &old) {
        recent_names *names = slot->value;

        prune_directory(names, block);
        if (names->count)
            map_set(&catalog->directories, slot->key, names);
        free_if_empty(catalog, slot->key, names);
    }
    map_clear(&old);
}

void catalog_destroy(struct catalog *catalog)
{
    catalog_prune(catalog, UINT64_MAX);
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

static void add_recent_names(const recent_names *names, uint32_t from, struct listing *listing)
{
    size_t added = 0;

    for (size_t at = vector_search(names, from); at < names->count; at++) {
        const struct recent_name *name = &names->items[at];

        if (listing->next && name->ino >= listing->next)
            return;
        if (added++ == BATCH_NAMES) {
            listing->next = name->ino;
            return;
        }
        if (name->text)
            *vector_push(&listing->names) = (struct listed_name){
                .ino = name->ino, .text = must_copy_text(name->text, strlen(name->text))};
    }
}

static int by_ino(const void *a, const void *b)
{
    uint32_t first = ((const struct listed_name *)a)->ino;
    uint32_t second = ((const struct listed_name *)b)->ino;

    return (first > second) - (first < second);
}

static void keep_current_names(struct store *store, uint32_t directory, struct listing *listing)
{
    size_t kept = 0;

    vector_sort(&listing->names, by_ino);
    for (size_t i = 0; i < listing->names.count; i++) {
        struct listed_name name = listing->names.items[i];
        struct name_entry entry = {name.ino, directory, 0, strlen(name.text), name.text};
        bool repeated = kept && listing->names.items[kept - 1].ino == name.ino;
        bool beyond = listing->next && name.ino >= listing->next;
        struct node node;

        if (repeated || beyond || !tree_name_is_current(store, &entry, &node)) {
            free(name.text);
            continue;
        }
        name.mode = node.mode;
        listing->names.items[kept++] = name;
    }
    listing->names.count = kept;
}

void catalog_list(struct store *store, uint32_t directory, uint32_t from, struct listing *listing)
{
    do
        listing_clear(listing);
    while (!snapshot_list(store, directory, from, add_stored_name, listing));

    const recent_names *names = map_get(&store->catalog.directories, directory);
    if (names)
        add_recent_names(names, from, listing);
    keep_current_names(store, directory, listing);
}
