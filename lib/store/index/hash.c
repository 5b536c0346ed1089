/* From a name's hash to its slot. Linear hashing grows a bucket at a time, so it never pauses. */
#include "store/index/slot.h"

/* Each link of a chain is a cache miss. So chains are short while that costs little RAM. */
#define CHEAP_BUCKETS (1u << 18)
#define CHAIN_LENGTH 4 /* on average, at most: a byte of buckets for each node */

static uint32_t buckets_for(uint32_t nodes)
{
    return MAX(MIN(2ULL * nodes, CHEAP_BUCKETS), nodes / CHAIN_LENGTH + 1);
}

/* The largest power of two that is at most `count`. */
static uint32_t level_of(uint32_t count)
{
    return 1u << (31 - __builtin_clz(count));
}

static uint32_t *bucket_of(const struct index *index, uint64_t hash)
{
    uint64_t level = level_of(index->bucket_count);
    uint64_t at = hash & (2 * level - 1);

    return table_at(&index->buckets, at < index->bucket_count ? at : at - level);
}

static void push(struct index *index, uint32_t ino)
{
    struct slot *slot = slot_at(index, ino);
    uint32_t *bucket = bucket_of(index, slot->hash);

    slot->next = *bucket;
    *bucket = ino;
}

static void split_bucket(struct index *index)
{
    uint32_t *bucket =
        table_at(&index->buckets, index->bucket_count - level_of(index->bucket_count));
    uint32_t ino = *bucket;

    *bucket = 0;
    table_reserve(&index->buckets, ++index->bucket_count);
    while (ino) {
        uint32_t next = slot_at(index, ino)->next;

        push(index, ino);
        ino = next;
    }
}

uint32_t index_find(const struct index *index, uint64_t hash)
{
    uint32_t ino = *bucket_of(index, hash);

    while (ino && slot_at(index, ino)->hash != hash)
        ino = slot_at(index, ino)->next;
    return ino;
}

bool index_is_reachable(const struct index *index, uint32_t parent, uint32_t ino)
{
    struct node node;

    return index_get(index, ino, &node) && index_find(index, node.hash) == ino &&
           (!S_ISDIR(node.mode) || node.parent == parent);
}

void index_link(struct index *index, uint32_t ino)
{
    for (int i = 0; i < 2 && index->bucket_count < buckets_for(index->count); i++)
        split_bucket(index);
    push(index, ino);
}

void index_unlink(struct index *index, uint32_t ino)
{
    struct slot *slot = slot_at(index, ino);
    uint32_t *bucket = bucket_of(index, slot->hash);

    if (*bucket == ino) {
        *bucket = slot->next;
        return;
    }

    struct slot *before = slot_at(index, *bucket);
    while (before->next != ino) {
        ASSERT(before->next);
        before = slot_at(index, before->next);
    }
    before->next = slot->next;
}

void index_link_all(struct index *index)
{
    index->bucket_count = buckets_for(index->count);
    table_reserve(&index->buckets, index->bucket_count);
    for (uint32_t ino = UCFS_ROOT + 1; ino < index->limit; ino++)
        if (slot_at(index, ino)->marks.used && !slot_at(index, ino)->marks.unlinked)
            push(index, ino);
}
