/*
 * Where the replay keeps its objects. The replay decides what is cached; a store only places it.
 *
 * Calls return 0 or a negative errno, and come from many threads, but never two at once for one
 * item. A store's files go in the current directory, which is its own and starts out empty.
 */
#ifndef BENCH_STORE_H
#define BENCH_STORE_H

#include <stdatomic.h>

#include "workload/trace.h"

/* Every store gives an object of this size a file of its own. */
#define STREAMED_MIN (1 << 20)

/* A cached object. */
struct item {
    const struct object *object;
    _Atomic uint64_t place; /* the store's to set; others only compare it or hand it back */
    uint32_t size;          /* of its entry */
    uint32_t version;
    bool streamed; /* at least STREAMED_MIN, and never whole in memory: see chunks.h */
};

struct store_config {
    uint64_t capacity; /* the most bytes of entries that will be stored at once */
    size_t objects;    /* the most items */
    /* The rest is for libucfs. */
    const char *const *devices; /* to format; with none it makes an image */
    size_t device_count;
    bool force;
    uint64_t image_size;
    uint32_t cluster_size;
    const char *options;
};

struct store {
    const struct scheme *scheme;
};

struct scheme {
    const char *name, *summary;
    unsigned variant;    /* tells apart schemes that share their functions */
    unsigned read_batch; /* hits to gather and then read in order of place; 0 reads at once */

    /* Dies if it cannot. */
    struct store *(*open)(const struct scheme *scheme, const struct store_config *config);
    /* `entry` is NULL if the item is streamed. `page` is NULL, or a cached page that has it. */
    int (*put)(struct store *store, struct item *item, const void *entry, const struct item *page);
    /* Reads the item and returns check_entry()'s verdict; -ENOENT if the store has dropped it. */
    int (*get)(struct store *store, struct item *item);
    int (*remove)(struct store *store, struct item *item);
    /* Hands the kernel what the store holds back. NULL if it holds back no streamed item. */
    int (*flush)(struct store *store);
    /* Shuts down and starts again with the same items. NULL if the store has no such thing. */
    int (*restart)(struct store *store);
    /* Hands everything to the kernel, and frees the store even if that fails. */
    int (*close)(struct store *store);
};

extern const struct scheme scheme_libucfs, scheme_squid, scheme_simple, scheme_multiple_dirs,
    scheme_squidml, scheme_buddy, scheme_stream, scheme_stream_packetizer, scheme_lazy_reads,
    scheme_lazy_reads_loc;

#endif
