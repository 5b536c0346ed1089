/* Gathers each download's dirty files, so that it can be written in long runs. */
#include <inttypes.h>
#include <stdio.h>

#include "cache/dirty/private.h"
#include "disk/checksum.h"

#define GATHER_MAX (16 * MIB) /* a longer run would save little more on any disk */
#define SAMPLE_DOWNLOADS 256

uint64_t dirty_gather_bytes(const struct dirty *dirty)
{
    return MAX(MIN(GATHER_MAX, dirty->accounting->dirty_limit / 2), dirty_run_bytes(dirty));
}

/* With `slice` on, every small object has a range in its key, and is best left with its page. */
static bool is_part_of_more(const struct dirty *dirty, const struct slice_key *key,
                            const struct node *node)
{
    return key->first || node->size >= MIN(key->length, 2ULL * dirty->env->piece_bytes);
}

bool downloads_sort(struct dirty *dirty, struct dirty_file *file, const struct recognition *found)
{
    uint64_t seed = dirty->env->super.seed;
    struct slice_key key = {0};
    struct node node;
    char order[32];
    uint64_t id;

    index_get(dirty->index, file->ino, &node);
    if (found && slice_parse_key(found, &key) && is_part_of_more(dirty, &key, &node))
        id = hash_bytes(key.download.start, key.download.length, seed ^ key_pair(1, node.uid));
    else if (file->bytes > dirty->env->piece_bytes && node.size > dirty_run_bytes(dirty))
        id = hash_bytes(&file->ino, sizeof(file->ino), ~seed);
    else
        return false;
    /* One directory, so that they stay in this order however they come to be packed. */
    snprintf(order, sizeof(order), "/%016" PRIx64, key.first);
    dirty_add_to_buffer(dirty, file, id, true, must_copy_text(order, strlen(order)));
    /* A pinned file with no URL is a log, such as Squid's, and is not worth the RAM. */
    file->buffer->gather_max =
        !found && node.flags & NODE_PINNED ? dirty_run_bytes(dirty) : dirty_gather_bytes(dirty);
    return true;
}

uint64_t dirty_load(const struct dirty *dirty, const struct space *space)
{
    return excess(dirty->ram->bytes[TIER_DIRTY],
                  MIN(dirty->download_bytes, space->download_allowance));
}

bool download_is_worth_a_run(const struct dirty *dirty, const struct host_buffer *download)
{
    return download->bytes > dirty_run_bytes(dirty) / 4;
}

/* One that has had to share the way with many others may well pause for longer. */
bool download_is_over(const struct dirty *dirty, const struct host_buffer *download)
{
    uint64_t limit = dirty->accounting->dirty_limit;
    uint64_t alongside = excess(download->changed_at - download->began_at, download->bytes);

    return dirty->env->counters.bytes_stored - download->changed_at >
           MIN(limit / 8 + 2 * alongside, limit);
}

bool dirty_has_ripe_download(const struct dirty *dirty)
{
    const struct host_buffer *quietest = list_first(struct host_buffer, &dirty->downloads, link);

    return dirty->gathered || (quietest && download_is_worth_a_run(dirty, quietest) &&
                               download_is_over(dirty, quietest));
}

static const struct host_buffer *largest_download(const struct dirty *dirty)
{
    const struct host_buffer *largest = NULL;
    unsigned examined = 0;

    list_for_each (const struct host_buffer, download, &dirty->downloads, link) {
        if (examined++ == SAMPLE_DOWNLOADS)
            break;
        if (!largest || download->bytes > largest->bytes)
            largest = download;
    }
    return largest;
}

/*
 * Taking the largest leaves the downloads at all stages of gathering, so that each run is nearly
 * twice an equal share of the RAM. Small objects may keep half of it for their own grouping.
 */
const struct host_buffer *dirty_choose_download(struct dirty *dirty)
{
    const struct host_buffer *quietest = list_first(struct host_buffer, &dirty->downloads, link);
    const struct host_buffer *gathered = dirty->gathered;

    dirty->gathered = NULL;
    if (gathered || !quietest)
        return gathered;
    if (download_is_over(dirty, quietest))
        return quietest;
    if (list_empty(&dirty->buffers) ||
        2 * dirty->download_bytes >= dirty->accounting->reserved_bytes)
        return largest_download(dirty);
    return NULL;
}
