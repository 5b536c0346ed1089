/* Reads the list of parts in a page's head. */
#include "cache/placement/private.h"

bool page_next_part(const struct placement *placement, const struct piece *head, size_t *at,
                    struct node *part)
{
    const struct index *index = placement->index;
    struct meta_item parts;

    if (!meta_find(head, META_PARTS, "", &parts))
        return false;
    while (*at < parts.value_length) {
        struct source in = source_of(parts.value + *at, META_PART_BYTES);

        *at += META_PART_BYTES;
        if (!index_get(index, get_fixed(&in, 4), part) || part->flags & NODE_LOST)
            continue;

        /* The hash tells a part from a later file with its number. A part that is hinted and
         * then renamed has another hash, but its head still names the page. */
        const struct piece *part_head = ram_find(placement->ram, part->ino, 0);
        if (get_fixed(&in, 4) == (uint32_t)part->hash ||
            (part_head && part_head->page == head->ino))
            return true;
    }
    return false;
}

uint64_t page_total_bytes(const struct placement *placement, const struct node *page)
{
    const struct piece *head = ram_find(placement->ram, page->ino, 0);
    uint64_t bytes = 0;
    struct node part;

    for (size_t at = 0; page_next_part(placement, head, &at, &part);)
        bytes += part.size + 4ULL * RECORD_HEADER_BYTES;
    return bytes ? bytes + page->size : 0;
}
