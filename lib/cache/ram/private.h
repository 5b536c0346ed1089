#ifndef UCFS_CACHE_RAM_PRIVATE_H
#define UCFS_CACHE_RAM_PRIVATE_H

#include "cache/ram/ram.h"

static inline size_t blob_length(const struct piece *piece)
{
    return (size_t)piece->key_length + piece->meta_length + piece->data_length;
}

/*
 * Replaces `removed` bytes of a dirty piece's blob at `at` with a gap of `added`, and returns the
 * gap. The caller then adjusts the length of the key, the meta or the data, and notes the edit.
 */
uint8_t *piece_splice(struct ram *ram, struct piece *piece, size_t at, size_t removed, size_t added,
                      bool is_data);
void piece_note_edited(struct ram *ram, const struct piece *piece);

void front_init(struct ram *ram);
void front_destroy(struct ram *ram);

/* Takes a piece, which may be NULL, out of all front caches. */
void front_remove(struct ram *ram, struct piece *piece);

#endif
