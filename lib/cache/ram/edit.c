/* A piece's key, meta and data. */
#include "cache/ram/private.h"

/* Finds an item, and where it starts in the meta; or if there is none, the end. */
static bool locate(const struct piece *head, enum meta_kind kind, const char *name,
                   struct meta_item *item, size_t *at)
{
    struct source in = source_of(piece_meta(head), head->meta_length);
    size_t length = strlen(name);

    for (*at = 0; meta_get(&in, item); *at += meta_item_size(item))
        if (item->kind == kind && item->name_length == length &&
            memcmp(item->name, name, length) == 0)
            return true;
    return false;
}

bool meta_find(const struct piece *head, enum meta_kind kind, const char *name,
               struct meta_item *item)
{
    size_t at;

    return head && locate(head, kind, name, item, &at);
}

bool meta_fits(const struct ram *ram, const struct piece *head, enum meta_kind kind,
               const char *name, size_t size)
{
    struct meta_item item = {.name_length = strlen(name)};
    struct meta_item old;
    size_t total = (head ? head->meta_length : 0) + meta_item_size(&item) + size;

    if (meta_find(head, kind, name, &old))
        total -= meta_item_size(&old);
    return total <= meta_bytes_max(&ram->env->super);
}

void ram_set_meta(struct ram *ram, struct piece *head, enum meta_kind kind, const char *name,
                  const void *value, size_t size)
{
    struct meta_item item = {kind, strlen(name), size, name, value};
    struct meta_item old;
    size_t at;
    size_t removed = locate(head, kind, name, &old, &at) ? meta_item_size(&old) : 0;
    size_t added = value ? meta_item_size(&item) : 0;
    struct sink out =
        sink_of(piece_splice(ram, head, head->key_length + at, removed, added, false), added);

    if (value)
        meta_put(&out, &item);
    head->meta_length = head->meta_length - removed + added;
    ASSERT(head->meta_length <= meta_bytes_max(&ram->env->super));
    piece_note_edited(ram, head);
}

void ram_set_key(struct ram *ram, struct piece *head, uint32_t parent, const char *name)
{
    size_t length = strlen(name);

    memcpy(piece_splice(ram, head, 0, head->key_length, length, false), name, length);
    head->key_length = length;
    head->parent = parent;
    piece_note_edited(ram, head);
}

void ram_set_length(struct ram *ram, struct piece *piece, uint32_t length)
{
    size_t kept = MIN(length, piece->data_length);
    size_t at = blob_length(piece) - piece->data_length + kept;

    memset(piece_splice(ram, piece, at, piece->data_length - kept, length - kept, true), 0,
           length - kept);
    piece->data_length = length;
    piece_note_edited(ram, piece);
}

void ram_write(struct ram *ram, struct piece *piece, uint32_t offset, const void *data,
               uint32_t size)
{
    ASSERT(offset <= piece->data_length);

    size_t at = blob_length(piece) - piece->data_length + offset;
    memcpy(piece_splice(ram, piece, at, MIN(size, piece->data_length - offset), size, true), data,
           size);
    piece->data_length = MAX(piece->data_length, offset + size);
    piece_note_edited(ram, piece);
}
