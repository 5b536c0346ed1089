/* Appending entries to the blocks that wait in RAM. */
#include "store/journal/private.h"

/* Of a cluster for each, so that together they fill under half of one. */
#define DEFERRED_NODE_BYTES 128

void journal_init(struct journal *journal)
{
    list_init(&journal->queue);
    journal->cut = true;
}

void journal_dequeue(struct journal *journal, size_t count)
{
    list_for_each (struct queued_block, block, &journal->queue, link) {
        if (!count--)
            break;
        list_remove(&block->link);
        free(block);
        journal->queued--;
    }
}

void journal_destroy(struct journal *journal)
{
    journal_dequeue(journal, journal->queued);
    free(journal->buffer);
    vector_free(&journal->segments);
    map_clear(&journal->deferred_nodes);
}

static struct queued_block *block_with_room(struct journal *journal, size_t size)
{
    if (!journal->cut) {
        struct queued_block *last = CONTAINER_OF(journal->queue.prev, struct queued_block, link);

        if (last->length + size <= JOURNAL_PAYLOAD_BYTES)
            return last;
    }

    struct queued_block *block = must_alloc(sizeof(*block));
    list_init(&block->link);
    list_append(&journal->queue, &block->link);
    journal->queued++;
    journal->begun_block++;
    journal->cut = false;
    return block;
}

static void append(struct journal *journal, const struct entry *entry)
{
    uint8_t bytes[ENTRY_BYTES_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));

    if (journal->env->config.read_only)
        return;
    entry_put(&out, entry);

    size_t size = out.at - bytes;
    struct queued_block *block = block_with_room(journal, size);
    memcpy(block->entries + block->length, bytes, size);
    block->length += size;
    env_mark_dirty(journal->env);
}

void journal_log_node(struct journal *journal, const struct node *node)
{
    map_remove(&journal->deferred_nodes, node->ino);
    append(journal, &(struct entry){.type = ENTRY_NODE, .node = *node});
}

void journal_log_deferred_nodes(struct journal *journal)
{
    struct entry entry = {.type = ENTRY_NODE};

    map_for_each (slot, &journal->deferred_nodes) {
        bool found = index_get(journal->index, slot->key, &entry.node);

        ASSERT(found);
        append(journal, &entry);
    }
    map_clear(&journal->deferred_nodes);
}

void journal_log_node_later(struct journal *journal, uint32_t ino)
{
    map_set_number(&journal->deferred_nodes, ino, true);
    env_mark_dirty(journal->env);
    if (journal->deferred_nodes.count >= journal->env->super.cluster_size / DEFERRED_NODE_BYTES)
        journal_log_deferred_nodes(journal);
}

void journal_count_name(struct journal *journal, size_t length)
{
    journal->names++;
    journal->name_bytes += length;
}

void journal_log_name(struct journal *journal, const struct name_entry *name)
{
    append(journal, &(struct entry){.type = ENTRY_NAME, .name = *name});
    journal_count_name(journal, name->length);
}

void journal_log_piece(struct journal *journal, uint32_t ino, uint32_t piece,
                       const struct copies *copies)
{
    append(journal, &(struct entry){.type = ENTRY_PIECE, .piece = {ino, piece, *copies}});
}

void journal_log_delete(struct journal *journal, const struct delete_entry *deletion)
{
    map_remove(&journal->deferred_nodes, deletion->ino);
    append(journal, &(struct entry){.type = ENTRY_DELETE, .deletion = *deletion});
    if (deletion->urgent && !journal->deletes++)
        journal->deleted_at = env_steady_time(journal->env) | 1;
}

void journal_log_cluster(struct journal *journal, uint32_t id)
{
    const struct cluster *cluster = cluster_at(journal->clusters, id);
    struct entry entry = {
        .type = ENTRY_CLUSTER,
        .cluster = {id, cluster->flags, cluster->generation, cluster->born},
    };

    append(journal, &entry);
    shadow_log_entry(&journal->env->shadow, &entry);
}

void journal_retire_cluster(struct journal *journal, uint32_t id)
{
    if (cluster_retire(journal->clusters, id))
        journal_log_cluster(journal, id);
}

static void log_hot(void *journal, const struct hot_entry *hot)
{
    append(journal, &(struct entry){.type = ENTRY_HOT, .hot = *hot});
}

void journal_log_hot_clusters(struct journal *journal)
{
    clusters_list_hot(journal->clusters, log_hot, journal);
}

struct journal_cut journal_cut(struct journal *journal)
{
    struct journal_cut cut = {journal->begun_block, shadow_cut(&journal->env->shadow),
                              journal->deleted_at, journal->deletes};

    journal->deletes = 0;
    journal->deleted_at = 0;
    journal->cut = true;
    return cut;
}

void journal_uncut(struct journal *journal, const struct journal_cut *cut)
{
    journal->cut = !journal->queued;
    journal->deletes += cut->deletes;
    if (cut->deletes)
        journal->deleted_at = cut->deleted_at;
}
