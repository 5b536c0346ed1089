#ifndef UCFS_CACHE_DIRTY_PRIVATE_H
#define UCFS_CACHE_DIRTY_PRIVATE_H

#include "cache/dirty/dirty.h"

static inline struct dirty_file *file_to_change(struct dirty *dirty, uint32_t ino)
{
    return map_get(&dirty->by_ino, ino);
}

/* Takes a file out of any buffer, and makes it the last of the unsorted. */
void dirty_unsort(struct dirty *dirty, struct dirty_file *file);

void dirty_sort_file(struct dirty *dirty, struct dirty_file *file);

/* Takes `locality`. */
void dirty_add_to_buffer(struct dirty *dirty, struct dirty_file *file, uint64_t host,
                         bool is_download, char *locality);

/* Adds to a buffer's bytes, or takes from them; and notes that it has just changed. */
void buffer_add_bytes(struct dirty *dirty, struct host_buffer *buffer, int64_t change);
void buffer_note_change(struct dirty *dirty, struct host_buffer *buffer);

static inline bool is_in_download(const struct dirty_file *file)
{
    return file->buffer && file->buffer->is_download;
}

/* Puts a file in its download's buffer. False if it is no download. `found` may be NULL. */
bool downloads_sort(struct dirty *dirty, struct dirty_file *file, const struct recognition *found);

#endif
