#include "recent.h"

#include <search.h>
#include <stdlib.h>

#include "text.h"

#define OVERHEAD 48 /* the tree's node, and malloc's own */

struct recent_entry {
    uint64_t key; /* first, so that a bare key can be compared with an entry */
    TAILQ_ENTRY(recent_entry) age;
    uint32_t cost;
    uint64_t value[];
};

static int compare(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

static struct recent_entry *find(struct recent *table, uint64_t key)
{
    struct recent_entry **node = tfind(&key, &table->tree, compare);

    return node ? *node : NULL;
}

void recent_init(struct recent *table, size_t limit)
{
    *table = (struct recent){.limit = limit};
    TAILQ_INIT(&table->by_age);
}

void recent_free(struct recent *table)
{
    tdestroy(table->tree, free);
}

void *recent_get(struct recent *table, uint64_t key)
{
    struct recent_entry *entry = find(table, key);

    if (entry) {
        TAILQ_REMOVE(&table->by_age, entry, age);
        TAILQ_INSERT_TAIL(&table->by_age, entry, age);
    }
    return entry ? entry->value : NULL;
}

void recent_remove(struct recent *table, uint64_t key)
{
    struct recent_entry *entry = find(table, key);

    if (!entry)
        return;
    TAILQ_REMOVE(&table->by_age, entry, age);
    tdelete(&key, &table->tree, compare);
    table->bytes -= entry->cost;
    free(entry);
}

void *recent_put(struct recent *table, uint64_t key, size_t size)
{
    struct recent_entry *entry = must(calloc(1, sizeof(*entry) + size));

    entry->key = key;
    entry->cost = (uint32_t)(sizeof(*entry) + size + OVERHEAD);
    recent_remove(table, key);
    while (table->bytes + entry->cost > table->limit && !TAILQ_EMPTY(&table->by_age))
        recent_remove(table, TAILQ_FIRST(&table->by_age)->key);
    must(tsearch(entry, &table->tree, compare));
    TAILQ_INSERT_TAIL(&table->by_age, entry, age);
    table->bytes += entry->cost;
    return entry->value;
}
