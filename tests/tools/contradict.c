/*
 * contradict DEVICE OPTIONS count|orphan|digest|snapshot NAME
 *
 * Makes a volume contradict itself under right checksums, as a bug in the library might, for
 * fsck.ucfs to find. NAME is a file of several pieces, in the root.
 */
#include "names/volume.h"
#include "store/snapshot/private.h"

/* Feeds the snapshot a journal block that the device does not have. */
static void mislead_snapshot(struct store *store, const struct node *node)
{
    struct snapshot *snapshot = &store->snapshot;
    struct db_write write = {.db = &snapshot->db, .digest = snapshot->head.digest};
    uint8_t block[BLOCK_BYTES];
    uint8_t *entries = block + JOURNAL_HEADER_BYTES;
    struct sink out = sink_of(entries, JOURNAL_PAYLOAD_BYTES);

    entry_put(&out, &(struct entry){.type = ENTRY_NODE, .node = *node});
    journal_block_seal(&store->env.super,
                       &(struct journal_block){.generation = 1, .length = out.at - entries}, block);
    ASSERT(!db_begin(&write, MIB));
    struct snapshot_batch batch = {.super = &store->env.super, .write = &write};
    snapshot_batch_begin(&batch, MIB);
    ASSERT(!snapshot_batch_add(&batch, &snapshot->head.position,
                               &(struct segment_blocks){.bytes = block, .end = 1}));
    ASSERT(
        !db_end(&write, snapshot_batch_seal(&batch, &snapshot->head, store->members.anchor.first)));
    snapshot_batch_end(&batch);
}

static void contradict(struct store *store, struct cache *cache, const char *fault,
                       const char *name)
{
    struct node file, root;

    ASSERT(!name_find(cache, UCFS_ROOT, name, &file) && !directory_get(cache, UCFS_ROOT, &root));
    if (strcmp(fault, "count") == 0) {
        root.children++;
        tree_update(&store->tree, &root);
    } else if (strcmp(fault, "orphan") == 0) {
        struct node orphan = {.mode = S_IFDIR | 0755};

        ASSERT(!tree_add(&store->tree, &orphan));
        tree_link(&store->tree, &orphan, 0, file.ino, "under a file");
    } else if (strcmp(fault, "digest") == 0) {
        file.digest++;
        tree_update(&store->tree, &file);
    } else {
        file.uid++;
        mislead_snapshot(store, &file);
    }
}

int main(int argc, char **argv)
{
    struct ucfs *volume;

    ASSERT(argc == 5 && !ucfs_open(argv[1], argv[2], NULL, &volume, NULL));

    struct cache *cache = volume_enter(volume);
    contradict(&volume->store, cache, argv[3], argv[4]);
    volume_leave(cache, 0);
    return ucfs_close(volume) ? EXIT_FAILURE : EXIT_SUCCESS;
}
