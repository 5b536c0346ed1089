/* The daemon's side of ucfs_feed.h. */
#include "names/volume.h"

_Static_assert(sizeof(struct file_use) + UCFS_URL_MAX <= FEED_BATCH_BYTES, "any use must fit");

static bool may_see(uint32_t owner, uint32_t uid)
{
    return !uid || owner == uid;
}

/* False if there is no room for it. */
static bool add_use(const struct file_use *use, uint32_t uid, struct feed_batch *batch)
{
    size_t size = sizeof(*use) + use->url_length;

    if (!may_see(use->uid, uid)) {
        batch->withheld++;
        return true;
    }
    if (size > sizeof(batch->uses) - batch->length)
        return false;
    memcpy(batch->uses + batch->length, use, size);
    batch->length += size;
    return true;
}

/* The kernel serves many of these without a word, so a new listener would not hear of them. */
static void feed_what_is_in_ram(struct cache *cache)
{
    for (unsigned tier = 0; tier < TIER_DIRTY; tier++) {
        const struct list *pieces = &cache->ram.tiers[tier];
        const struct list *link = pieces->prev;

        for (unsigned left = FEED_USES / TIERS; left && link != pieces; left--, link = link->prev) {
            const struct piece *piece = CONTAINER_OF(link, struct piece, link);

            if (!piece->index && piece->used)
                url_note_read(&cache->urls, piece);
        }
    }
}

void host_read_feed(struct ucfs *volume, uint32_t uid, struct feed_batch *batch)
{
    struct cache *cache = volume_enter(volume);
    const struct file_use *use;

    batch->length = 0;
    batch->withheld = 0;
    if (feed_ask(&cache->urls))
        feed_what_is_in_ram(cache);
    dirty_sort_yielding(&cache->dirty); /* which is when new files' URLs are seen */
    while ((use = feed_at(&cache->urls, &batch->cursor)) && add_use(use, uid, batch))
        batch->cursor++;
    volume_leave(cache, 0);
}

static bool may_hint(const struct cache *cache, uint32_t ino, uint32_t uid)
{
    struct node node;

    return index_get(cache->index, ino, &node) && S_ISREG(node.mode) && may_see(node.uid, uid) &&
           !index_is_unlinked(cache->index, ino);
}

int host_hint(struct ucfs *volume, uint32_t uid, const struct feed_hint *hint)
{
    struct cache *cache = volume_enter(volume);

    if (cache->env->config.read_only)
        return volume_leave(cache, -EROFS);
    if (!may_hint(cache, hint->page, uid) || !may_hint(cache, hint->part, uid))
        return volume_leave(cache, -ENOENT);

    int err = hint_if_cheap(cache, hint->page, hint->part);
    return volume_leave(cache, err == -ESTALE ? -ENOENT : err);
}
