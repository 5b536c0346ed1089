/* Dirty files, and the space that is reserved for them. */
#include "cache/dirty/private.h"

void dirty_init(struct dirty *dirty)
{
    list_init(&dirty->unsorted);
    list_init(&dirty->buffers);
    list_init(&dirty->downloads);
}

uint64_t dirty_run_bytes(const struct dirty *dirty)
{
    return MAX(dirty->env->super.cluster_size, MIN(MIB, dirty->accounting->dirty_limit / 4));
}

static void reserve(struct dirty *dirty, struct dirty_file *file, struct piece *piece,
                    uint32_t bytes, bool pinned)
{
    int64_t change = (int64_t)bytes - piece->reserved;

    dirty->pinned_bytes -= piece->pinned ? piece->reserved : 0;
    dirty->pinned_bytes += pinned ? bytes : 0;
    piece_set_reserved(piece, bytes, pinned);
    space_reserve(dirty->accounting, change);
    file->bytes += change;
    if (file->buffer)
        buffer_add_bytes(dirty, file->buffer, change);
}

static void free_file(struct dirty *dirty, struct dirty_file *file)
{
    tree_set_busy(dirty->tree, file->ino, BUSY_DIRTY, false);
    dirty_unsort(dirty, file);
    list_remove(&file->link);
    map_remove(&dirty->by_ino, file->ino);
    free(file->locality);
    free(file);
}

static struct dirty_file *file_for(struct dirty *dirty, uint32_t ino)
{
    struct dirty_file *file = file_to_change(dirty, ino);

    if (file)
        return file;
    file = must_alloc(sizeof(*file));
    file->ino = ino;
    list_init(&file->link);
    list_init(&file->pieces);
    list_append(&dirty->unsorted, &file->link);
    map_set(&dirty->by_ino, ino, file);
    return file;
}

static void note_change(struct dirty *dirty, struct piece *piece)
{
    struct dirty_file *file = file_to_change(dirty, piece->ino);
    struct record record = piece_record(piece);
    struct node node;

    index_get(dirty->index, piece->ino, &node);
    reserve(dirty, file, piece,
            record_size(&record) * (node_is_protected(&node) ? 2 : 1) +
                JOURNAL_COPIES * NODE_ENTRY_BYTES,
            node.flags & NODE_PINNED);
    file->serial = ++dirty->serial;
    if (file->buffer && !piece->index && !file->located)
        dirty_unsort(dirty, file);
    else if (file->buffer)
        buffer_note_change(dirty, file->buffer);
    env_mark_dirty(dirty->env);
}

struct piece *dirty_add(struct dirty *dirty, struct node *node, uint32_t index)
{
    static const struct copies none;
    struct piece *piece = ram_find(dirty->ram, node->ino, index);

    front_invalidate(dirty->ram, node->ino);
    if (piece && piece->tier == TIER_DIRTY)
        return piece;

    struct dirty_file *file = file_for(dirty, node->ino);
    if (!index && node->head.count)
        file->was = node->head.places[0];
    if (!piece)
        piece = ram_add(dirty->ram, &(struct record){.ino = node->ino, .piece = index}, TIER_DIRTY);
    ram_mark_dirty(dirty->ram, piece, &file->pieces);
    tree_place(dirty->tree, node, index, &none);
    note_change(dirty, piece);
    /* A download is not left to be sorted late: how much it has gathered says when to write. */
    if (!is_in_download(file) && index > 1)
        dirty_sort_file(dirty, file);
    return piece;
}

void dirty_note_placed(struct dirty *dirty, struct piece *piece)
{
    struct dirty_file *file = file_to_change(dirty, piece->ino);

    reserve(dirty, file, piece, 0, false);
    ram_mark_clean(dirty->ram, piece);
    if (list_empty(&file->pieces))
        free_file(dirty, file);
}

void dirty_drop(struct dirty *dirty, uint32_t ino, uint32_t from)
{
    struct dirty_file *file = file_to_change(dirty, ino);

    if (!file)
        return;
    list_for_each (struct piece, piece, &file->pieces, link) {
        if (piece->index >= from) {
            reserve(dirty, file, piece, 0, false);
            ram_drop(dirty->ram, piece);
        }
    }
    if (list_empty(&file->pieces))
        free_file(dirty, file);
}

void dirty_destroy(struct dirty *dirty)
{
    for (size_t cursor = 0; dirty->by_ino.count;)
        dirty_drop(dirty, map_next_from(&dirty->by_ino, &cursor)->key, 0);
    map_clear(&dirty->by_ino);
    map_clear(&dirty->by_host);
    map_clear(&dirty->by_download);
}

void dirty_note_pin(struct dirty *dirty, uint32_t ino)
{
    struct dirty_file *file = file_to_change(dirty, ino);

    if (!file)
        return;
    list_for_each (struct piece, piece, &file->pieces, link)
        note_change(dirty, piece);
}

/* ---- Changing a dirty piece ---- */

void dirty_set_key(struct dirty *dirty, struct piece *head, uint32_t parent, const char *name)
{
    ram_set_key(dirty->ram, head, parent, name);
    note_change(dirty, head);
}

void dirty_set_meta(struct dirty *dirty, struct piece *head, enum meta_kind kind, const char *name,
                    const void *value, size_t size)
{
    ram_set_meta(dirty->ram, head, kind, name, value, size);
    note_change(dirty, head);
}

void dirty_set_length(struct dirty *dirty, struct piece *piece, uint32_t length)
{
    ram_set_length(dirty->ram, piece, length);
    note_change(dirty, piece);
}

void dirty_write(struct dirty *dirty, struct piece *piece, uint32_t offset, const void *data,
                 uint32_t size)
{
    if (offset > piece->data_length)
        dirty_set_length(dirty, piece, offset);
    ram_write(dirty->ram, piece, offset, data, size);
    note_change(dirty, piece);
}
