#ifndef UCFS_STORE_JOURNAL_PRIVATE_H
#define UCFS_STORE_JOURNAL_PRIVATE_H

#include "store/journal/journal.h"

struct queued_block {
    struct list link;
    uint32_t length;
    uint8_t entries[JOURNAL_PAYLOAD_BYTES];
};

/* Frees the first `count` queued blocks. */
void journal_dequeue(struct journal *journal, size_t count);

/* Replaces `segment` with the one before it. Fails as members_read() does. May wait. */
int segment_find_previous(struct journal *journal, struct segment *segment);

#endif
