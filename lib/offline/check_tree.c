/* The passes that go through the index and the names. */
#include "disk/checksum.h"
#include "offline/checker.h"

struct pending {
    uint32_t ino;
    char *path; /* owned; for messages, so a long one is cut */
};

struct walk {
    name_visitor *visit;
    void *context;
    VECTOR(struct pending) directories;
};

static void walk_directory(struct store *store, struct walk *walk, struct pending directory)
{
    struct listing listing = {0};
    char path[PATH_MAX];

    do {
        catalog_list(&store->catalog, directory.ino, listing.next, &listing);
        for (size_t i = 0; i < listing.names.count; i++) {
            const struct listed_name *name = &listing.names.items[i];
            struct name_entry entry = {name->ino, directory.ino, 0, strlen(name->text), name->text};

            if (!index_is_reachable(&store->index, directory.ino, name->ino))
                continue;
            snprintf(path, sizeof(path), "%s/%s", directory.path, name->text);
            walk->visit(walk->context, &entry, path);
            if (S_ISDIR(name->mode))
                *vector_push(&walk->directories) =
                    (struct pending){name->ino, must_copy_text(path, strlen(path))};
        }
    } while (listing.next);
    listing_clear(&listing);
    free(directory.path);
}

void walk_names(struct store *store, name_visitor *visit, void *context)
{
    struct walk walk = {.visit = visit, .context = context};

    *vector_push(&walk.directories) = (struct pending){UCFS_ROOT, must_copy_text("", 0)};
    while (walk.directories.count)
        walk_directory(store, &walk, walk.directories.items[--walk.directories.count]);
    vector_free(&walk.directories);
}

/* ---- Fingerprints. Each is a sum, so order does not matter. ---- */

static uint64_t entry_hash(const struct entry *entry)
{
    uint8_t bytes[ENTRY_BYTES_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));

    entry_put(&out, entry);
    return hash_bytes(bytes, out.at - bytes, 0);
}

static void add_name(void *sum, const struct name_entry *name, const char *path)
{
    (void)path;
    *(uint64_t *)sum += entry_hash(&(struct entry){.type = ENTRY_NAME, .name = *name});
}

static uint64_t node_fingerprint(struct store *store, const struct node *node)
{
    uint64_t sum = entry_hash(&(struct entry){.type = ENTRY_NODE, .node = *node});

    for_each_piece (piece, &store->index, node) {
        struct entry entry = {.type = ENTRY_PIECE, .piece = {.ino = node->ino, .piece = piece}};
        const struct copies *copies = &entry.piece.copies;

        index_get_copies(&store->index, node, piece, &entry.piece.copies);
        sum += entry_hash(&entry);
        for (unsigned i = 0; i < copies->count; i++)
            sum += cluster_at(&store->clusters, copies->places[i].cluster)->generation;
    }
    return sum;
}

uint64_t offline_fingerprint(struct checker *checker)
{
    struct store *store = checker->store;
    struct node node;
    uint64_t sum = 0;

    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++)
        if (index_get(&store->index, ino, &node))
            sum += node_fingerprint(store, &node);
    walk_names(store, add_name, &sum);
    return sum;
}

/* ---- The check ---- */

struct tree_pass {
    struct checker *checker;
    uint32_t reached;
    struct map counts; /* by directory: its subdirectories and its children, as a pair */
};

static bool copy_is_sound(const struct checker_findings *found, const struct place *place)
{
    return !map_get_number(&found->damaged_clusters, place->cluster) ||
           map_get_number(&found->sound_records, key_pair(place->cluster, place->slot));
}

static void check_pieces(struct checker *checker, const struct node *node, const char *path)
{
    struct checker_findings *found = &checker->found;
    size_t known = found->damaged.count;
    struct copies copies;
    bool lost = false;

    for_each_piece (piece, &checker->store->index, node) {
        size_t before = found->damaged.count;

        index_get_copies(&checker->store->index, node, piece, &copies);
        for (unsigned i = 0; i < copies.count; i++)
            if (!copy_is_sound(found, &copies.places[i]))
                *vector_push(&found->damaged) =
                    (struct damaged_copy){node->ino, piece, copies.places[i]};
        lost |= found->damaged.count - before == copies.count;
    }
    if (found->damaged.count == known)
        return;

    uint32_t id = found->damaged.items[known].place.cluster;
    checker_report(checker,
                   &(struct problem){.kind = lost ? PROBLEM_RECORD_LOST : PROBLEM_RECORD_COPY,
                                     .cluster = id,
                                     .path = path});
}

static void count_name(void *context, const struct name_entry *name, const char *path)
{
    struct tree_pass *pass = context;
    struct node node;

    index_get(&pass->checker->store->index, name->ino, &node);
    check_pieces(pass->checker, &node, path);
    map_set_number(&pass->counts, name->parent,
                   map_get_number(&pass->counts, name->parent) + key_pair(S_ISDIR(node.mode), 1));
    checker_progress(pass->checker, STAGE_TREE, ++pass->reached, pass->checker->store->index.count);
}

static void check_counts(struct tree_pass *pass)
{
    const struct index *index = &pass->checker->store->index;
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < index->limit; ino++)
        if (index_get(index, ino, &node) && S_ISDIR(node.mode) &&
            map_get_number(&pass->counts, ino) != key_pair(node.subdirs, node.children))
            checker_report(pass->checker,
                           &(struct problem){.kind = PROBLEM_DIRECTORY_COUNT, .ino = ino});
    if (pass->reached != index->count)
        checker_report(pass->checker, &(struct problem){.kind = PROBLEM_UNREACHABLE,
                                                        .count = index->count - pass->reached});
}

void offline_check_tree(struct checker *checker)
{
    struct tree_pass pass = {.checker = checker, .reached = 1};
    uint64_t incomplete = checker->store->env.counters.objects_lost;
    struct node root;

    if (incomplete)
        checker_report(checker, &(struct problem){.kind = PROBLEM_INCOMPLETE, .count = incomplete});
    index_get(&checker->store->index, UCFS_ROOT, &root);
    check_pieces(checker, &root, "/");
    walk_names(checker->store, count_name, &pass);
    checker_progress(checker, STAGE_TREE, 1, 1);
    check_counts(&pass);
    map_clear(&pass.counts);
}
