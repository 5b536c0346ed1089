/*
 * Apache makes a directory or two for nearly every object, and leaves them when the object goes.
 * It makes them again when it needs them, so eviction takes the empty ones. A tree counts only once
 * Apache has been seen at work in it, since the mount.
 *
 * An object's path is a hash of 22 characters, cut into directories of one length and a file:
 *
 *   ROOT/xx/yy/<the other 18>.header
 *   ROOT/xx/yy/<the other 18>.header.vary/xx/yy/<the other 18>.header
 *
 * Each file is first written as ROOT/aptmpXXXXXX.
 */
#include "cache/evict/private.h"

#define HASH_LENGTH 22
#define HASH_ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_@"
#define DEPTH_MAX (2 * HASH_LENGTH)
#define HEADER_SUFFIX ".header"
#define VARY_SUFFIX ".header.vary"
#define TEMPORARY_PREFIX "aptmp"
#define TEMPORARY_RANDOM 6
#define USUAL_LENGTHS (1u << 1 | 1u << 2)
#define ALIKE_MIN 16 /* directories in a root, for a less usual length to count */

#define STRETCH_MIN 1024 /* inodes */
#define STEP_DIRECTORIES 8
#define LAPS_PER_TURNOVER 8
#define NEW_TIME (250 * MILLISECOND) /* between a mkdir and the rename that it was for */

struct apache_tree {
    uint32_t uid, permissions; /* of its directories */
    uint32_t lengths;          /* a set: of their names */
    uint32_t file_lengths;     /* a set: of the hash in the headers' names that showed those */
};

void apache_forget(struct eviction *eviction, uint32_t ino)
{
    struct apache_tree *tree = map_get(&eviction->apache.trees, ino);

    map_remove(&eviction->apache.trees, ino);
    free(tree);
}

/* ---- Names ---- */

/* The length of the hash, if `name` is a part of one and then `suffix`; otherwise 0. */
static size_t hash_length(const char *name, const char *suffix)
{
    size_t length = strspn(name, HASH_ALPHABET);

    return length < HASH_LENGTH && strcmp(name + length, suffix) == 0 ? length : 0;
}

static bool get_directory(const struct eviction *eviction, uint64_t ino, struct node *directory)
{
    return index_get(eviction->index, ino, directory) && S_ISDIR(directory->mode);
}

/* Fetches a directory other than the root, and its name. May wait, but both are current. */
static bool get_named(struct eviction *eviction, uint32_t ino, struct node *directory,
                      char name[UCFS_NAME_MAX + 1])
{
    if (ino == UCFS_ROOT || !get_directory(eviction, ino, directory))
        return false;
    index_get_short_name(eviction->index, ino, name);
    return *name || (catalog_name(eviction->catalog, directory->parent, ino, false, name) &&
                     get_directory(eviction, ino, directory));
}

static uint32_t permissions_of(const struct node *directory)
{
    return directory->mode & ALLPERMS & ~S_ISGID; /* which is inherited */
}

/* The nearest known tree that directory `ino` is the root of, or is in; or 0. */
static uint32_t root_above(const struct eviction *eviction, uint32_t ino)
{
    struct node directory;

    for (unsigned depth = 0; !map_get(&eviction->apache.trees, ino); depth++) {
        if (depth == DEPTH_MAX || ino == UCFS_ROOT || !get_directory(eviction, ino, &directory))
            return 0;
        ino = directory.parent;
    }
    return ino;
}

/* ---- Recognising a tree ---- */

static struct apache_tree *add_tree(struct eviction *eviction, uint32_t root)
{
    struct apache_tree *tree = map_get(&eviction->apache.trees, root);

    if (!tree) {
        tree = must_alloc(sizeof(*tree));
        map_set(&eviction->apache.trees, root, tree);
    }
    eviction->apache.unswept = eviction->index->limit;
    return tree;
}

/* The lengths of name that many of a root's first directories have. May wait. */
static uint32_t common_lengths(struct eviction *eviction, uint32_t root)
{
    unsigned counts[HASH_LENGTH] = {0};
    struct listing listing = {0};
    uint32_t lengths = 0;

    do
        catalog_list(eviction->catalog, root, listing.next, &listing);
    while (listing.next && !listing.names.count);
    for (size_t i = 0; i < listing.names.count; i++) {
        size_t length = hash_length(listing.names.items[i].text, "");

        if (length && S_ISDIR(listing.names.items[i].mode) && ++counts[length] == ALIKE_MIN)
            lengths |= 1u << length;
    }
    listing_clear(&listing);
    return lengths;
}

static bool is_temporary(const char *name)
{
    return strncmp(name, TEMPORARY_PREFIX, strlen(TEMPORARY_PREFIX)) == 0 &&
           hash_length(name, "") == strlen(TEMPORARY_PREFIX) + TEMPORARY_RANDOM;
}

static bool could_be_a_new_root(const struct eviction *eviction, uint64_t ino)
{
    struct node root;

    return get_directory(eviction, ino, &root) && !map_get(&eviction->apache.trees, ino);
}

/* On a volume that holds nothing but the directories, this is all that Apache gets to do. */
void apache_note_create(struct eviction *eviction, uint64_t parent, const char *name,
                        const struct node *node)
{
    if (!is_temporary(name) || !S_ISREG(node->mode) || !could_be_a_new_root(eviction, parent))
        return;

    uint32_t lengths = USUAL_LENGTHS | common_lengths(eviction, parent);
    if (could_be_a_new_root(eviction, parent))
        *add_tree(eviction, parent) = (struct apache_tree){node->uid, S_IRWXU, lengths, 0};
}

bool apache_is_header(const struct record *head)
{
    size_t length = strlen(HEADER_SUFFIX);
    struct recognition found;

    return head->key_length > length &&
           memcmp(head->key + head->key_length - length, HEADER_SUFFIX, length) == 0 &&
           recognise(head->data, head->data_length, &found) && found.proxy == PROXY_APACHE;
}

/*
 * Climbs over the directories that hold the start of a hash, whose last `rest` characters are in
 * directory *ino. Returns the length of their names, or 0 if they are no such thing.
 */
static size_t climb_hash(struct eviction *eviction, uint32_t *ino, size_t rest)
{
    char name[UCFS_NAME_MAX + 1];
    struct node directory;
    size_t length = 0;

    for (; rest < HASH_LENGTH; rest += length, *ino = directory.parent) {
        if (!get_named(eviction, *ino, &directory, name) || !hash_length(name, "") ||
            (length && strlen(name) != length))
            return 0;
        length = strlen(name);
    }
    return rest == HASH_LENGTH ? length : 0;
}

/* From the directory of a header to the CacheRoot, in the same way. */
static size_t climb_to_root(struct eviction *eviction, uint32_t *ino, size_t rest)
{
    char name[UCFS_NAME_MAX + 1];
    size_t length = climb_hash(eviction, ino, rest);
    struct node variants;

    if (!length || !get_named(eviction, *ino, &variants, name) || !hash_length(name, VARY_SUFFIX))
        return length;
    *ino = variants.parent;
    return climb_hash(eviction, ino, hash_length(name, VARY_SUFFIX));
}

void apache_note_header(struct eviction *eviction, uint32_t parent, const char *name, uint32_t uid)
{
    const struct apache_tree *known =
        map_get(&eviction->apache.trees, root_above(eviction, parent));
    size_t rest = hash_length(name, HEADER_SUFFIX);
    struct node directory, root;
    uint32_t ino = parent;

    if (!rest || (known && known->file_lengths & 1u << rest))
        return;

    size_t length = climb_to_root(eviction, &ino, rest);
    if (!length || !get_directory(eviction, parent, &directory) ||
        !get_directory(eviction, ino, &root))
        return;

    /* A user's file speaks only for that user's directories, and not over another's tree. */
    known = map_get(&eviction->apache.trees, root.ino);
    if (directory.uid != uid || (known && known->uid != uid && known->file_lengths))
        return;

    struct apache_tree *tree = add_tree(eviction, root.ino);
    if (tree->uid != uid)
        *tree = (struct apache_tree){.uid = uid};
    tree->permissions = permissions_of(&directory);
    tree->lengths |= 1u << length;
    tree->file_lengths |= 1u << rest;
}

/* ---- Sweeping ---- */

static bool suits(const struct apache_tree *tree, const struct node *directory, const char *name)
{
    return tree && directory->uid == tree->uid && permissions_of(directory) == tree->permissions &&
           (tree->lengths & 1u << hash_length(name, "") || hash_length(name, VARY_SUFFIX));
}

/* Did Apache make this directory, and all above it in its tree? Fetches it last. May wait. */
static bool is_apaches(struct eviction *eviction, uint32_t ino, struct node *directory,
                       char name[UCFS_NAME_MAX + 1])
{
    uint32_t parent = directory->parent;
    uint32_t root = root_above(eviction, parent);

    if (!root || map_get(&eviction->apache.trees, ino))
        return false;
    for (uint32_t above = parent, depth = 0; above != root; above = directory->parent, depth++)
        if (depth == DEPTH_MAX || !get_named(eviction, above, directory, name) ||
            !suits(map_get(&eviction->apache.trees, root), directory, name))
            return false;
    return get_named(eviction, ino, directory, name) && directory->parent == parent &&
           suits(map_get(&eviction->apache.trees, root), directory, name);
}

/* A client of the daemon makes one without keeping a reference. */
static bool is_new(const struct eviction *eviction, const struct node *directory)
{
    bool may_be_held = index_refs(eviction->index, directory->ino) || eviction->env->hooks.reclaim;

    return may_be_held && (uint64_t)env_wall_time(eviction->env) - directory->mtime < NEW_TIME;
}

static bool reclaim(struct eviction *eviction, uint32_t ino)
{
    char name[UCFS_NAME_MAX + 1];
    struct node directory;

    if (!get_directory(eviction, ino, &directory) || !evict_is_allowed(eviction, &directory) ||
        !is_apaches(eviction, ino, &directory, name) || !evict_is_allowed(eviction, &directory))
        return false;
    if (is_new(eviction, &directory)) {
        eviction->apache.unswept = eviction->index->limit;
        return false;
    }
    evict_node(eviction, &directory, directory.parent, name, FOR_ROOM);
    return true;
}

/* Rises whenever a directory may have become one to take. */
static uint64_t count_changes(const struct eviction *eviction)
{
    return eviction->tree->directories_emptied + eviction->apache.released;
}

bool apache_sweep_is_due(const struct eviction *eviction)
{
    const struct apache *apache = &eviction->apache;

    return apache->trees.count && (apache->unswept || apache->changes != count_changes(eviction));
}

/* Returns how many directories it evicted, at once or pending. */
static unsigned sweep(struct eviction *eviction, uint64_t inodes)
{
    struct apache *apache = &eviction->apache;
    unsigned found = 0;

    if (apache->changes != count_changes(eviction))
        apache->unswept = eviction->index->limit;
    apache->changes = count_changes(eviction);
    for (inodes = MIN(inodes, eviction->index->limit); inodes && apache->unswept; inodes--) {
        apache->hand = (apache->hand + 1) % eviction->index->limit;
        apache->unswept--;
        found += reclaim(eviction, apache->hand);
        env_yield_sometimes(eviction->env, apache->hand);
    }
    return found;
}

bool apache_sweep_some(struct eviction *eviction)
{
    uint64_t clusters = eviction->accounting->capacity / eviction->env->super.cluster_size;
    uint64_t share = (uint64_t)eviction->index->limit * LAPS_PER_TURNOVER / clusters;

    return apache_sweep_is_due(eviction) &&
           sweep(eviction, MAX(share, STRETCH_MIN)) >= STEP_DIRECTORIES;
}

bool apache_sweep_until_found(struct eviction *eviction)
{
    for (uint64_t done = 0; done < eviction->index->limit && apache_sweep_is_due(eviction);
         done += STRETCH_MIN)
        if (sweep(eviction, STRETCH_MIN))
            return true;
    return false;
}
